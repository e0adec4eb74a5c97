"""The `loss.*` options."""

from tide_jax.config.section import Section, option
from tide_jax.config.user_code import is_code
from tide_jax.errors import TideError


class LossConfig(Section):
    """The objective. A weight of 0 drops its term."""

    anytime: float = option(
        0.0, "Share of the task loss spread evenly over all ticks.", least=0, most=1
    )
    lookahead: int = option(
        0, "Of several outputs, grade so many past those already right; 0 grades all.", least=0
    )
    pace: float = option(
        0.0, "Of several outputs, anytime grades so many more at each tick; 0 grades all.", least=0
    )
    timed: bool = option(
        True, 'Routes: grade "no route" at each pixel until a wave from the goal could arrive.'
    )
    label_smoothing: float = option(0.0, "Probability spread over all classes.", least=0, below=1)
    ei_weight: float = option(1e-2, "Pull of the E/I ratio towards its target.", least=0)
    game: str = option("energy", "Form of the game loss.", choices=("energy", "residual"))
    game_weight: float = option(1e-3, "Weight of the game loss.", least=0)
    sync_weight: float = option(1e-4, "Weight of the mean square of the last z.", least=0)
    recall_weight: float = option(1e-2, "Weight of the memory's reconstruction error.", least=0)
    spectral_weight: float = option(0.0, "Penalty on Perron values above their caps.", least=0)
    spectral_caps: tuple[float, float] = option((15.0, 7.0), "Caps for W_EE and W_II.", least=0)
    lds_weight: float = option(0.0, "Penalty on λ_max of the symmetrised circuit.", least=0)
    lds_margin: float = option(0.9, "The λ_max above which that penalty acts.", least=0)
    curriculum_start: int = option(1000, "Step at which ei, game and sync fade in.", least=0)
    curriculum_steps: int = option(5000, "Steps that the fade takes.", least=0)
    penalties: tuple[str, ...] = option((), "Terms of your own, as module:name.", names_code=True)

    def check(self) -> None:
        for name in self.penalties:
            if not is_code(name):
                raise TideError(f"Each of loss.penalties must be a module:name, not {name!r}.")
