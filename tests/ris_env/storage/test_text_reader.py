import io

import numpy as np
import pytest

from ris_env import InputError, limits
from ris_env.storage.catalogue import Catalogue

VALUES = np.array(
    [[1.5e-6 + 2.25e-7j, -3e-5 - 0.0004j, 7.5e-7j], [2e-6, -0.5 + 1e-9j, 4e-6 - 1e-6j]]
)
ROWS = [",".join(f"{z.real:.15g}{z.imag:+.15g}i" for z in row) for row in VALUES]
MATLAB = "\n".join(ROWS) + "\n"


def savetxt(values, **options):
    text = io.StringIO()
    np.savetxt(text, values, **options)
    return text.getvalue()


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "h.csv").write_bytes(text.encode(encoding))
        return Catalogue([tmp_path / "h.csv"], "channels", 1).get("h").numbers()

    return from_text


SPELLINGS = {
    "writematrix": MATLAB,
    "j": MATLAB.replace("i", "j"),
    "upper case": MATLAB.upper(),
    "semicolons": MATLAB.replace(",", ";"),
    "decimal commas": MATLAB.replace(",", ";").replace(".", ","),
    "tabs": MATLAB.replace(",", "\t"),
    "blank lines": "\n \n" + MATLAB.replace("\n", "\n\n,,\n"),
    "no last line break": MATLAB.rstrip(),
    "trailing delimiters": MATLAB.replace("\n", ",\n"),
    "quotes": "".join('"' + row.replace(",", '","') + '"\n' for row in ROWS),
    "header": "n1,n2,n3\n" + MATLAB,
    "title": "sep=,\nChannels of run 7; in full\n\nantenna 1,antenna 2,antenna 3\n" + MATLAB,
    "row names": f"user,a,b,c\nnear,{ROWS[0]}\nfar,{ROWS[1]}\n",
    "pandas": f",0,1,2\n0,{ROWS[0]}\n1,{ROWS[1]}\n",
    "pandas, no index": "0,1,2\n" + MATLAB,
    "disp": "".join(
        "".join(f"   {z.real} {'+-'[int(z.imag < 0)]} {abs(z.imag)}i" for z in row) + "\n"
        for row in VALUES
    ),
    "savetxt": savetxt(VALUES, header="1 2 3", footer="end"),
    "savetxt, commas": savetxt(VALUES, delimiter=","),
    "old savetxt": savetxt(VALUES, fmt=["(%s+%sj)"] * 3),
    "parts": savetxt(VALUES.view(float), header="re1 im1 re2 im2 re3 im3", comments=""),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_numbers(name, read):
    for encoding, ending in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")):
        assert np.array_equal(read(SPELLINGS[name].replace("\n", ending), encoding), VALUES)


def test_real_numbers_and_single_columns(read):
    assert read("   1.0000000e-05  -2.5000000e+00\n").tolist() == [[1e-5, -2.5]]
    assert read("1e-05,2e-05\n3e-05,0.0004").tolist() == [[1e-5, 2e-5], [3e-5, 4e-4]]
    assert read("Größe\n1\n2\n", "cp1252").tolist() == [[1], [2]]
    assert read("0,0\n1,5\n").tolist() == [[0, 0], [1, 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATLAB.replace("-3e-05", "oops"), "line 1, column 2: 'oops.*' is not a number"),
        (MATLAB.replace("-0.5+1e-09i", ""), "line 2, column 2: '' is not a number"),
        (MATLAB.replace("-0.5", "NaN"), r"NaN or infinity, first at index \[1, 1\]"),
        (MATLAB.replace("+1e-09i", "+Infi"), "NaN or infinity"),
        (MATLAB + "1,2\n", "line 3 has 2 values, not 3"),
        ("1,5 2,5\n", "'5 2' is not a number"),
        ("1.5,2\n#DIV/0!,3\n", "line 2, column 1: '#DIV/0!' is not"),
        ("1.5,(2.5)\n", "column 2: .* is not a number"),
        ("only,words\n", "no row of numbers"),
    ],
)
def test_mistakes_are_named(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("text", [MATLAB, savetxt(VALUES), savetxt(VALUES.real)])
def test_a_cut_anywhere_in_the_last_row_is_noticed(text, read):
    for length in range(text.index("\n") + 3, len(text) - 1):
        with pytest.raises(InputError, match=r"cut off|not a number"):
            read(text[:length])


def test_the_size_limit_holds_while_the_rows_are_counted(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BATCH_BYTES", 16 * 100)
    with pytest.raises(InputError, match="at least 102 numbers, over the limit"):
        read(MATLAB * 1000)
