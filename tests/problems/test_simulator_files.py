"""Templates and output files, as users and their programs write them."""

import codecs
import math
import random
from pathlib import Path

import pytest

from interopt.errors import FunctionError, UserError
from interopt.problems.simulators.outputs import MissingOutput, parse_reading, read_outputs
from interopt.problems.simulators.templates import filled, pieces_of, read_template, rounded


def fill(text, **values):
    return filled(pieces_of(text), values, "t")


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "cp1252"),
        (b"", "utf-16-le"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_a_template_changes_in_its_fields_alone(mark, encoding):
    text = "Träger\t20 °C\u00a0\r\nH = {höhe:6.2f}\rend \n\x1a"
    Path("t").write_bytes(mark + text.encode(encoding))
    template = read_template(Path("t"), "t")
    written = filled(template.pieces, {"höhe": 1.5}, "t").encode(template.encoding)
    assert written == mark + text.replace("{höhe:6.2f}", "  1.50").encode(encoding)


@pytest.mark.parametrize("content", [b"\x81\x8d \xff {a}", b"\x7fELF\0\x01 and so on {b} \xfe"])
def test_bytes_of_no_known_encoding_are_kept_and_binary_data_has_no_fields(content):
    Path("t").write_bytes(content)
    template = read_template(Path("t"), "t")
    assert filled(template.pieces, {"a": 2.0}, "t").encode(template.encoding) == content.replace(b"{a}", b"2.0")


def test_the_braces_of_other_languages_stay():
    text = '{"a": {a}} ${HOME} p {color:red} {k: 1} { a } {} {0} block {\n x;\n}'
    assert fill(text, a=0.1) == text.replace("{a}", "0.1")
    assert fill("{{a}} {{a:5.1f}} {x[2]:d} {a:6}", a=1 / 3, x2=6.7) == "{a} {a:5.1f} 7 0.3333"


@pytest.mark.parametrize("field", ["{a:10.4q}", "{a:F10.4}", "{a:5.2d}", "{a:99999f}", "{sqrt}"])
def test_a_mistyped_field_is_refused(field):
    with pytest.raises(UserError, match=r"format of a number|meaning"):
        pieces_of(field)


def test_a_field_holds_its_rounded_value_or_overflows():
    generator, overflows = random.Random(1), 0
    for _ in range(500):
        value = generator.uniform(-1, 1) * 10.0 ** generator.randint(-8, 8)
        width, ending = generator.randint(6, 12), generator.choice([".3f", ".2E", ".4g", "d", ""])
        held = rounded(value, [f"{width}{ending}"])
        try:
            text = fill(f"{{a:{width}{ending}}}", a=held)
        except FunctionError:
            overflows += 1
        else:
            assert (len(text), float(text)) == (width, held)
    assert 20 < overflows < 250


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sag = 1\nSAG = 2\nsagging 3 max_sag 4", 2),
        ("Sag (N/mm2):\r\n   -1.5D-3\r\n", -1.5e-3),
        ("sag  0.1234-102", 0.1234e-102),
        ("sag 1.0d+01-2.0d+00", 10),
        ("SAG.......12.5 7", 12.5),
        ("sag\u00a0=\t\u22122.", -2),
        ("sag,12,34", 12),
        ("sag = 1.5, next = 2", 1.5),
        ("**** SAG ****\n" + "*" * 60 + "\n 4.5", 4.5),
        ("sag = -Infinity", -math.inf),
    ],
)
def test_an_output_is_the_first_number_after_its_last_mention(text, value):
    assert read_outputs(parse_reading("sag"), text) == {"sag": value}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sagging 1", "has no sag"),
        ("sag 1\nsag did not converge", "no number after sag"),
        ("SAG ******** 5.0", "overflowed"),
        ("* sag = ******\n 5.0", "overflowed"),
        ("sag\n  ********  5.0", "overflowed"),
        ("sag = 1,25", "one number or two"),
        ("sag = 1,234.5", "one number or two"),
    ],
)
def test_no_other_number_is_taken_for_one_that_is_missing(text, cause):
    with pytest.raises(MissingOutput, match=cause):
        read_outputs(parse_reading("sag"), text)


def test_the_text_after_after_is_no_pattern_and_names_take_their_numbers_in_turn():
    reading = parse_reading('x, y from out/a b.txt after "tip (max.) from"')
    assert reading.file == "out/a b.txt"
    assert read_outputs(reading, "TIP   (max.) from 1 2 3\ntip maxi from 8 9") == {"x": 1, "y": 2}
