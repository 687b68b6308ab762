"""Run a page's python blocks, and hold them to what their comments say.

A comment after ``print`` quotes its output: the words must appear in order, and the numbers be
right to their last digit. In a loop, "then" parts the passes. A comment ``# warns: some words;
other words`` quotes each warning that its statement gives. Blocks marked ``py`` are not run.
"""

import io
import re
import sys
import tokenize
import warnings
from collections import defaultdict
from decimal import Decimal

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
TOKEN = re.compile(rf"{NUMBER.pattern}|[^\W\d]\w*")
WARNS = "warns:"


def source_of(page):
    return "\n".join(BLOCK.findall(page.read_text("utf-8")))


def agrees(quoted, printed):
    if not (NUMBER.fullmatch(quoted) and NUMBER.fullmatch(printed)):
        return quoted == printed
    half_a_digit = Decimal("0.5").scaleb(Decimal(quoted).as_tuple().exponent)
    return abs(Decimal(quoted) - Decimal(printed)) <= half_a_digit


def quotes(comment, output):
    printed = iter(TOKEN.findall(output))
    wanted = [each for each in TOKEN.findall(comment) if each != "then"]
    return all(any(agrees(each, other) for other in printed) for each in wanted)


def run(source, script):
    """Execute the source as this file, and return its output by line, and its warnings."""
    output = defaultdict(io.StringIO)

    def record(*values, **options):
        print(*values, **options, file=output[sys._getframe(1).f_lineno])

    script.write_text(source, "utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for hidden_from_users in DeprecationWarning, PendingDeprecationWarning, ResourceWarning:
            warnings.simplefilter("ignore", hidden_from_users)
        exec(compile(source, script, "exec"), {"__name__": "__main__", "print": record})
    return {line: text.getvalue() for line, text in output.items()}, caught


def faults(source, script):
    """Each way in which running the source belies its comments."""
    output, caught = run(source, script)
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = [each for each in tokens if each.type == tokenize.COMMENT]
    expected = []
    for comment in comments:
        text, printed = comment.string.lstrip("# "), output.get(comment.start[0], "")
        if text.startswith(WARNS):
            expected += [each.strip() for each in text.removeprefix(WARNS).split(";")]
        elif comment.line.lstrip().startswith("print(") and not quotes(text, printed):
            yield f"{comment.line.strip()} printed {printed!r}"
    given = [str(each.message) for each in caught]
    for message in given:
        if not any(words in message for words in expected):
            yield f"an unmentioned warning: {message}"
    for words in expected:
        if not any(words in message for message in given):
            yield f"no warning says {words!r}"
