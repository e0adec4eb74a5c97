import base64
import re
from xml.etree import ElementTree

from tide_jax.report.page import Section, Table, render_page
from tide_jax.style import panels, styled

AWKWARD = r"<b>$5 & $\up 猫"


@styled
def labelled():
    figure, (axes,) = panels(1)
    axes.set_xticks([0.5], [AWKWARD])
    return figure


def test_text_stays_text_in_the_page_and_in_its_figures():
    section = Section(AWKWARD, AWKWARD, {AWKWARD: labelled()}, [Table([AWKWARD], [[AWKWARD]])])
    page = render_page(AWKWARD, AWKWARD, {AWKWARD: AWKWARD}, [section])
    assert "<b>" not in page and "&lt;b&gt;$5 &amp;" in page
    svg = base64.b64decode(re.search(r'svg\+xml;base64,([^"]*)', page)[1])
    assert AWKWARD in ElementTree.fromstring(svg).itertext()


def test_a_file_name_that_is_not_utf8_can_be_written():
    assert rb"caf\udce9" in render_page("caf\udce9", "", {}, []).encode()
