import io
import os
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import cvxdesign as cd

CLEAN = {"temp": [300, 1350, 400], "ph": [4.5, -5.25, 6.0], "café": ["Pd", "Ni", "NA"]}
TEXT = "temp,ph,café\n300,4.5,Pd\n1350,-5.25,Ni\n400,6,NA\n"
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")


def read(tmp_path, data, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return cd.read_table(path, **options)


SAME = {
    "clean": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows line ends": TEXT.replace("\n", "\r\n"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1350", "1.350"),
    "quoted thousands": TEXT.replace("1350", '"1,350"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Trial 3, May\n\n" + TEXT,
    "padded title": "Trial 3;;\n;;\n" + EUROPEAN,
    "empty rows and columns": TEXT.replace("\n", ",\n,,,\n\n"),
    "spaces": TEXT.replace(",", " ,\xa0").replace("\n", " \n "),
    "typeset minus": TEXT.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", SAME)
def test_files_as_people_save_them(tmp_path, form):
    assert read(tmp_path, SAME[form]).to_dict("list") == CLEAN


def test_spaces_separate_numbers_but_not_words(tmp_path):
    assert read(tmp_path, "x y\n1 2\n3 4\n").to_dict("list") == {"x": [1, 3], "y": [2, 4]}
    assert read(tmp_path, "oil type\nolive oil\ncorn oil\nsoy oil\n").shape == (3, 1)


def test_code_pages(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(tmp_path, TEXT.encode("cp1252")).to_dict("list") == CLEAN
    cyrillic = "доза\n1\n2\n".encode("cp1251")
    with pytest.raises(cd.DesignError, match="Line 1.*encoding"):
        read(tmp_path, cyrillic)
    assert read(tmp_path, cyrillic, encoding="cp1251").columns.tolist() == ["доза"]


@pytest.mark.parametrize(
    ("message", "text"),
    [
        ("Line 3 has '135O' in column `temp`", TEXT.replace("1350", "135O")),
        ("Line 3 has '-5,25' in column `ph`", TEXT.replace("-5.25", '"-5,25"')),
        ("Line 3 has 'x'", "a\n1\nx\n"),
        ("decimals or thousands", "a;b\n1.250;x\n3;y\n"),
        ("no name", TEXT.replace("4.5", "4,5")),
        ("looks like data", "1,2\n3,4\n"),
        ("twice", "a,a\n1,2\n"),
        ("header and at least one row", "a,b\n"),
        ("Line 3 has '5.250'.*dwarf", "temp;ph\n300;4,25\n350;5.250\n400;6,75\n"),
        ("Line 3 has '5%'.*percentages", "temp,ph\n300,4\n350,5%\n400,6"),
        ("Line 3 has '35O'", "x\n300\n35O\n35O\n"),
        ("never closed", 'a,b\n1,"x\n2,y\n'),
        ("xlsx", b"PK\x03\x04 broken"),
    ],
)
def test_doubtful_files_name_the_cause(tmp_path, message, text):
    with pytest.raises(cd.DesignError, match=message):
        read(tmp_path, text)


def test_labels_that_look_alike_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="`Pd`, `pd`"):
        read(tmp_path, TEXT.replace("Ni", "pd"))


def test_options_settle_doubts(tmp_path):
    assert read(tmp_path, "a;b\n1.250;x\n3;y\n", decimal=",")["a"].tolist() == [1250, 3]
    assert read(tmp_path, "a\n1\nx\n", categorical=["a"])["a"].tolist() == ["1", "x"]
    assert read(tmp_path, "dose\n0,5\n1\n2,5\n")["dose"].tolist() == [0.5, 1, 2.5]


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(10**9)
    with pytest.raises(cd.DesignError, match="1,000 MB.*limit is 100 MB"):
        cd.read_table(tmp_path / "huge.csv")


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Trial 3"], [], [None, *CLEAN], *([None, *row] for row in zip(*CLEAN.values()))]:
        book.active.append(row)
    book.active["C4"] = " 4.5"
    book.save(path := tmp_path / "book.xlsx")
    assert cd.read_table(path).to_dict("list") == CLEAN


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx"])
def test_labels_stay_text_and_come_back(tmp_path, ending):
    table = pd.DataFrame(
        {"=name": ["=1+1", "@x", "-", "'=q", 'é, "b"'], "x": [-1.5, 2, 1 / 3, 4, 5]}
    )
    cd.write_table(table, path := tmp_path / f"out.{ending}")
    assert cd.read_table(path).to_dict("list") == table.to_dict("list")
    if ending == "xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(path).active["A"]} == {"s"}
    else:
        assert not any(
            line.startswith(("=", "@")) for line in path.read_text("utf-8-sig").splitlines()
        )


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(cd.DesignError, match="No space"):
        cd.write_table(pd.DataFrame(CLEAN), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "text",
    [
        ",temp,time\nunit,degC,min\n1,30,5\n",
        ",temp,time\nkind,heat,wait\n1,30,5\n",
        "temp,time\n[C],\n30,5\n",
        "temp,time\n<dbl>,<int>\ndegC,min\n30,5\n30,5\n",
        ",,temp,time\nrun,day,degC,min\n1,1,30,5\n",
        "Trial 3\n\ntemp;time\ndegC;min\n30;5\n",
    ],
)
def test_a_line_of_units_is_not_the_header(tmp_path, text):
    with pytest.warns(UserWarning, match="units or types"):
        table = read(tmp_path, text)
    assert table[["temp", "time"]].drop_duplicates().to_numpy().tolist() == [[30, 5]]


@pytest.mark.parametrize("saved", ["<v />", "<v>0</v>"])
def test_a_formula_with_no_saved_value(tmp_path, saved):
    def workbook(first, second):
        book = openpyxl.Workbook()
        for cell in ["x", 1, 2, "=A3+1", "=A4+1"]:
            book.active.append([cell])
        book.save(original := io.BytesIO())
        with zipfile.ZipFile(original) as old, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as new:
            values = iter([first.encode(), second.encode()])
            for name in old.namelist():
                new.writestr(
                    name, re.sub(rb"<v ?/>|<v></v>", lambda _: next(values), old.read(name))
                )
        return tmp_path / "x.xlsx"

    with pytest.raises(cd.DesignError, match="Cell A4 holds a formula"):
        cd.read_table(workbook(saved, saved))
    assert cd.read_table(workbook("<v>3</v>", "<v>4</v>"))["x"].tolist() == [1, 2, 3, 4]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("other", ["cafe\u0301", "\x1b[1;31mcafé\x1b[0m", "café_x000D_"])
def test_two_spellings_are_one_label(tmp_path, other):
    assert read(tmp_path, f"k,x\n{other},1\ncafé,2\n")["k"].tolist() == ["café", "café"]


FOREIGN = {
    "gbk": ["温度", "时间", "剂量", "甲", "A组", "催化剂"],
    "shift_jis": ["温度", "濃度", "pH値", "A班", "りんご", "度", "触媒"],
    "cp1251": ["доза", "да", "5 мл", "Б", "Температура", "pH среды"],
    "cp1250": ["żółty", "množství"],
}


@pytest.mark.parametrize(("encoding", "word"), [(e, w) for e in FOREIGN for w in FOREIGN[e]])
def test_other_code_pages_are_never_garbled(tmp_path, encoding, word):
    data = f"x,k\n1,{word}\n2,{word}\n".encode(encoding)
    with pytest.raises(cd.DesignError, match=f'encoding="{encoding}"'):
        read(tmp_path, data)
    assert read(tmp_path, data, encoding=encoding)["k"].tolist() == [word, word]


@pytest.mark.parametrize(
    "word", ["Größe", "solução", "°C", "µg", "l\u2019eau", "a à b", "été à", "Öl", "Ø"]
)
def test_western_words_are_read(tmp_path, word):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(tmp_path, f"x,k\n1,{word}\n".encode("cp1252"))["k"].tolist() == [word]


def test_chinese_that_passes_for_utf8(tmp_path):
    with pytest.warns(UserWarning, match='encoding="gbk"'):
        read(tmp_path, "pH值\n1\n".encode("gbk"))


def test_a_first_row_of_labels_is_kept_when_they_are_declared(tmp_path):
    assert len(read(tmp_path, "a,b\ncontrol,low\n1,2\n2,3\n", categorical=["a", "b"])) == 3


def test_types_and_errors_among_labels_are_not_silent(tmp_path):
    with pytest.warns(UserWarning, match="units or types"):
        assert len(read(tmp_path, "a,b\n<chr>,<fct>\nx,y\nz,w\n")) == 2
    with pytest.warns(UserWarning, match="#DIV/0!"):
        read(tmp_path, "a,b\nx,y\n#DIV/0!,w\n")
