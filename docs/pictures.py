"""Draws the manual's pictures by running its examples. From the root: python docs/pictures.py"""

import doctest
import re
from pathlib import Path

for name in ("tutorial", "cookbook"):
    page = Path(__file__).with_name(f"{name}.md")
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(text, {}, name, str(page), 0)
    doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples, clear_globs=False)
    examples.globs["figure"].savefig(page.with_suffix(".png"), dpi=100)
