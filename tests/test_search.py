"""Exact-cover problems, Sudoku's files, and the shipped circuit that searches."""

import json

import jax
import numpy as np
import pytest

import tide_jax
from examples import latin_squares
from tide_jax.cli import main
from tide_jax.errors import TideError
from tide_jax.search import ExactCover, solve, solve_sudoku
from tide_jax.tasks.sudoku import as_grid, as_problem
from tide_jax.tasks.sudoku_drawing import hard_puzzle
from tide_jax.tasks.sudoku_files import read_puzzles


def grid_of(numbers):
    return as_grid((x // 81, x // 9 % 9, x % 9 + 1) for x in numbers)


PUZZLE, SOLUTION = map(grid_of, hard_puzzle(9000))
LINE = "".join(map(str, PUZZLE.ravel()))
ROWS = [LINE[i : i + 9].replace("0", ".") for i in range(0, 81, 9)]


def solutions(grid):
    """Yield every way to fill a grid, by trying digits in the cell that has the fewest."""

    def free(y, x):
        box = grid[y // 3 * 3 :][:3, x // 3 * 3 :][:, :3]
        return set(range(1, 10)) - {*grid[y].tolist(), *grid[:, x].tolist(), *box.ravel().tolist()}

    if grid.all():
        yield grid.copy()
        return
    y, x = min(np.argwhere(grid == 0).tolist(), key=lambda cell: len(free(*cell)))
    for digit in free(y, x):
        grid[y, x] = digit
        yield from solutions(grid)
    grid[y, x] = 0


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tide_jax.load_pretrained(tmp_path_factory.mktemp("sudoku"), name="sudoku")


def test_a_drawn_puzzle_has_just_its_solution():
    [only] = solutions(PUZZLE.copy())
    np.testing.assert_array_equal(only, SOLUTION)


def ruled(rows):
    lines = ["| " + " | ".join(" ".join(row[i : i + 3]) for i in (0, 3, 6)) + " |" for row in rows]
    rule = "+-------+-------+-------+"
    return "\n".join([rule, *lines[:3], rule, *lines[3:6], ":-------+---:", *lines[6:], rule])


@pytest.mark.parametrize(
    "text",
    [
        LINE,
        f"puzzle,solution\n{LINE},{'1' * 81}\n",
        "# From a newspaper\r\nGrid 01\r\n" + "\r\n".join(ROWS),
        ruled(ROWS),
        "\n".join(",".join(row).replace(".", "") for row in ROWS),
        " ".join(LINE),
    ],
)
def test_a_puzzle_is_read_as_people_write_it(tmp_path, text):
    (tmp_path / "a.txt").write_text(f"{text}\n\n{text}", "utf-8-sig")
    np.testing.assert_array_equal(read_puzzles(tmp_path / "a.txt"), [PUZZLE] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINE[:80], "Line 1 .* 80 cells"),
        ("\n".join(ROWS[:8]), "only 8 rows"),
        ("\n".join([*ROWS[:8], LINE]), "only 8 rows"),
        ("\n".join(["x" + ROWS[0][1:], *ROWS[1:]]), "Line 1 .* 'x'"),
        (f"{LINE}\n5...5{'.' * 76}", "line 2 .* row 1 has more than one 5"),
        (f"12345678.{'.' * 35}9{'.' * 36}", "row 1 has no place left for a 9"),
        ("A title", "no puzzle"),
    ],
)
def test_a_bad_puzzle_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(TideError, match=message):
        read_puzzles(tmp_path / "a.txt")


def test_the_command_solves_and_never_calls_a_wrong_grid_solved(run, tmp_path, capsys):
    solved = "".join(map(str, SOLUTION.ravel()))
    (tmp_path / "a.txt").write_text(f"{LINE}\n{solved}")
    command = ["predict", f"--workdir={run.workdir.path}", f"{tmp_path}/a.txt", "--json"]
    assert main(command) == 0
    first, full = json.loads(capsys.readouterr().out)
    assert (first["solution"], first["solved"]) == (solved, True)
    assert (full["solution"], full["ticks"]) == (solved, 0)
    assert main([*command, "--ticks=2"]) == 0
    first, _ = json.loads(capsys.readouterr().out)
    assert (first["solution"], first["solved"], first["ticks"]) == (None, False, 2)


def test_a_puzzle_with_a_wrong_clue_is_not_solved(run):
    problem = as_problem(PUZZLE)
    y, x, digit = next(
        c
        for c in map(problem.candidates.__getitem__, problem.graph()[0])
        if SOLUTION[c[:2]] != c[2]
    )
    [found] = solve(run, [problem.given([(y, x, digit)])], ticks=400)
    assert found == (None, False, 400)


def test_the_seed_alone_decides_the_answer(run):
    sparse = np.where(np.arange(81).reshape(9, 9) < 40, SOLUTION, 0)  # It has many solutions.
    [alone], [other] = (solve_sudoku(run, [sparse], seed=seed) for seed in (1, 2))
    _, beside = solve_sudoku(run, [PUZZLE, sparse], seed=1)
    assert alone.ticks == beside.ticks and (alone.solution == beside.solution).all()
    assert (alone.solution != other.solution).any()
    [same] = solutions(other.solution.copy())
    assert all(len(set(line)) == 9 for line in (*same, *same.T))


def test_a_tick_at_a_time_is_the_same_search_as_a_leap(run):
    inputs = run.info.prepare(run.info.as_examples([as_problem(PUZZLE)])[0])[None]
    context, state = run.model.apply(run.variables, inputs, method="start")
    wanted, _ = run.model.apply(run.variables, context, state, 33, method="leap")
    tick = jax.jit(lambda state: run.model.apply(run.variables, context, state, method="tick")[0])
    for _ in range(33):
        state = tick(state)
    assert np.abs(wanted.evidence).max() > 0.3
    np.testing.assert_allclose(state.evidence, wanted.evidence, atol=1e-3)


def test_the_report_plays_a_search(run, tmp_path):
    from tide_jax.report.search import searching

    data = searching(run, PUZZLE).sudoku
    last = np.array(list(data["beliefs"][-1]), int).reshape(9, 9, 9).argmax(-1) + 1
    assert data["solved"] and (np.where(PUZZLE, PUZZLE, last) == SOLUTION).all()


def test_any_exact_cover_problem_trains_and_resumes(tmp_path):
    task = tide_jax.tasks.from_exact_covers(lambda random: latin_squares.draw(4, 0.6, random))
    changes = {"train.steps": 150, "optim.warmup_steps": 10, "model.search.most_ticks": 2000}
    config = tide_jax.config.override(tide_jax.load_config("sudoku"), changes)
    tide_jax.train(config, tmp_path, task=task)
    run = tide_jax.train(
        tide_jax.config.override(config, {"train.steps": 160}), tmp_path, task=task
    )
    [found] = solve(run, [latin_squares.draw(5, 0.42, np.random.default_rng(0))[0]])
    square = np.zeros((5, 5), int)
    for row, column, symbol in found.solution:
        square[row, column] = symbol
    assert all(sorted(line) == [0, 1, 2, 3, 4] for line in (*square, *square.T))
    assert 'id="section-1"' in run.report().page()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ExactCover([["a"], []]), "constraint 1 must list"),
        (lambda: ExactCover({"x": "ab"}), "constraint 'x' must list"),
        (lambda: ExactCover([["a", "b"]]).given("ab"), "constraint 0 has 'a' and 'b'"),
        (lambda: ExactCover([["a", "b"]]).given("c"), "No constraint has the candidate 'c'"),
    ],
)
def test_a_problem_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(TideError, match=message):
        make()
