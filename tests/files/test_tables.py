import numpy as np
import openpyxl
import pytest

from bpinn import InputError, read_frames

CELSIUS = np.random.default_rng(0).normal(10, 12, (9, 12)).round(2)


def lines(values=CELSIUS, separator=",", cell="{:.2f}"):
    return [separator.join(cell.format(value) for value in row) for row in values]


@pytest.fixture
def read(tmp_path):
    def read(rows, encoding="utf-8", line_end="\n", **options):
        (tmp_path / "table").write_bytes(line_end.join(rows).encode(encoding))
        return read_frames(tmp_path / "table", **options)

    return read


@pytest.mark.parametrize("seed", range(150))
def test_any_mixture_of_layouts(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    separator, mark, unit = pick(",", ";", "\t", " ", "|"), pick(".", ","), pick("°C", "°F", "K")
    values = {"°C": CELSIUS, "°F": CELSIUS * 1.8 + 32, "K": CELSIUS + 273.15}[unit]
    suffix, quote = pick("", "", unit, f" {unit}"), '"' if separator == mark else pick("", "", '"')
    rows = [[f"{quote}{value:.3f}{suffix}{quote}".replace(".", mark) for value in row] for row in values]
    if pick(True, False):
        first = pick(0, 1)
        rows = [[str(first + index), *row] for index, row in enumerate(rows)]
        rows.insert(0, [pick("", "y/x"), *(str(first + index) for index in range(12))])
    titles = [pick(f"All temperatures in {unit}", f"Unit{separator}{unit}", f"Temperature [{unit}]")]
    titles += pick([], ["", f"Emissivity{separator}0{mark}95", r"C:\scans\3.is2", ""], [f"12{separator}9"])
    ending = pick("", separator)
    text = titles + [separator.join(row) + ending for row in rows] + pick([], [""], ["", "End of data"])
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    (frame,) = read(text, encoding, pick("\n", "\r\n", "\r"))
    np.testing.assert_allclose(frame.values, CELSIUS + 273.15, atol=0.002)
    assert frame.unit == unit[-1]


@pytest.mark.parametrize("mark", ["", "nan", "N/A", "---", "#DIV/0!", "-9999", ">150"])
@pytest.mark.parametrize("place", [(0, 0), (4, 5), (8, 11)])
def test_missing_values(read, mark, place):
    cells = CELSIUS.astype(str)
    cells[place] = mark
    assert np.argwhere(np.isnan(read(lines(cells, cell="{}"))[0].values)).tolist() == [list(place)]


def test_lines_padded_with_another_separator(read):
    rows = [line.replace(".", ",") + ",," for line in lines(separator=";")]
    np.testing.assert_allclose(read(rows)[0].values, CELSIUS + 273.15, atol=1e-4)


def test_frames_one_after_another(read):
    frames = read(["Frame 1", *lines(), "Frame 2", *lines(CELSIUS + 1)])
    np.testing.assert_allclose(frames[1].values - frames[0].values, 1, atol=1e-4)


def changed(row, text):
    return [text if index == row else line for index, line in enumerate(lines())]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(3, "1.5,2.5,3.5,4.5,5.5,6.5,7.5,8.5"), "row 4 has 8 cells"),
        (changed(0, lines()[0] + ",3.5"), "row 1 has 13 cells"),
        (changed(8, "1.5,2."), "row 9 has 2 cells"),
        (changed(3, "1.5," * 5 + "oops" + ",1.5" * 6), "line 4, cell 6: 'oops'"),
        (changed(4, "a remark")[:-1], "broken between rows 4 and 6"),
        ([line.replace(".", ",") for line in lines(CELSIUS / 20 + 20)], "decimal marks"),
        ([f"{i * 0.1},{i * i},21.5" for i in range(400)], "list in 3 column"),
        ([line + "x" for line in lines()], "line 1, cell 12"),
        (["in °C", "in °F", *lines()], "several units"),
        (["Dear reader,", "no numbers here"], "no matrix"),
    ],
)
def test_doubtful_tables_are_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(rows)


def test_workbook_with_settings_first_and_units_in_the_format(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Emissivity", 0.95])
    sheet = book.create_sheet("Pixels")
    for (row, column), value in np.ndenumerate(CELSIUS * 1.8 + 32):
        sheet.cell(row + 3, column + 2, float(value)).number_format = '0.0 "°F"'
    book.save(tmp_path / "book.bin")
    np.testing.assert_allclose(read_frames(tmp_path / "book.bin")[0].values, CELSIUS + 273.15, atol=1e-4)


@pytest.mark.parametrize("encoding", ["cp850", "mac_roman", "gb18030", "shift_jis", "cp949", "big5"])
@pytest.mark.parametrize(
    ("title", "mark"), [("Temperature in °F", ""), ("Frame 1", "°F"), ("温度 (℉)", ""), ("", "℉")]
)
def test_a_unit_in_another_code_page_is_read_or_asked_for(frames_of, encoding, title, mark):
    values = np.random.default_rng(0).normal(70, 1, (24, 32)).round(1)
    text = "\n".join([title, *(",".join(f"{value}{mark}" for value in row) for row in values)])
    try:
        content = text.encode(encoding)
    except UnicodeEncodeError:
        pytest.skip("it has no such sign")
    try:
        assert frames_of(content)[0].unit == "F"
    except InputError as error:
        assert "--unit" in str(error)
        np.testing.assert_allclose(frames_of(content, unit="F")[0].values, (values + 459.67) / 1.8, atol=1e-3)
