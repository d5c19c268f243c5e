import pytest

from fleet.errors import InputError
from fleet.maps.survey import read_survey


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,x,y,diameter\nSüd,1.5,-2,0.08\n07,3,4,\n", "utf-8"),
        ("ID;X;Y;Diameter\r\nSüd;1,5;-2;0,08\r\n;;;\r\n07;3;4\r\n", "cp1252"),
        ("Hall 2, surveyed in May\n\ny\tid\tx\tdiameter\tnote\n-2\tSüd\t1.5\t.08\tok\n4\t07\t3", "utf-16"),
        ("id, X (mm), y [cm], diameter_mm\nSüd, 1500, -200, 80\n# moved\n07, 3000, 400,", "utf-8-sig"),
        ('# id,x,y,diameter\r"Süd","1,5","\N{MINUS SIGN}2","0,08"\r07,3,4,,,\r', "utf-8"),
    ],
)
def test_a_survey_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    read = [(each.id, each.x, each.y, each.diameter) for each in read_survey(tmp_path / "s.csv")]
    assert read == [("Süd", 1.5, -2, pytest.approx(0.08)), ("07", 3, 4, None)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x\n1,2", "no header line has the columns id,x,y"),
        ("id,x,y\n", "no reflectors"),
        ("id,x,y\n1,2,north", "line 2: y is 'north'"),
        ("id,x,y\n1,2,", "line 2: y is missing"),
        ("id,x,y\n1,2,nan", "line 2: y is 'nan'"),
        ("id,x,y\n1,2,5,3,5", "line 2 has more cells"),
        ("id;x;y\n1;1.234,5;3", "line 2: x is"),
        ("id,x,y\n1,2,3\n1,4,5", "line 3: id '1' is used twice"),
        ("id,x,y\n1,2,3\nTotal,2,3", "line 3: this looks like a row of totals"),
        ("id,x,y,X\n1,2,3,4", "two columns named x"),
        ("id,x (yd),y\n1,2,3", "column x is in 'yd'"),
    ],
)
def test_a_faulty_survey_is_refused_with_the_place(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_survey(tmp_path / "s.csv")
