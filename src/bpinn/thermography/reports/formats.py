"""A report as a file. Typst makes both kinds from one layout, and shapes text in any script."""

import json
import re
import shutil
import unicodedata
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import typst

from bpinn.errors import RunError
from bpinn.thermography.reports.report import Report

NAMED = 12
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


def as_file(report: Report, suffix: str) -> tuple[bytes, str | None]:
    """With any warning. Users' text reaches the layout only as data, and that can read no other file."""
    with TemporaryDirectory() as name:
        folder, content = Path(name), json.dumps(_printable(report.content), ensure_ascii=False)
        (folder / "report.json").write_text(content, "utf-8")
        for file, picture in report.pictures.items():
            is_text = file.endswith(".svg")
            (folder / file).write_bytes(
                _UNPRINTABLE.sub("?", picture.decode()).encode() if is_text else picture
            )
        layout, fonts = shutil.copy(Path(__file__).with_name("report.typ"), folder), _fonts(folder)
        kind: Literal["pdf", "html"] = "pdf" if suffix == ".pdf" else "html"
        try:
            compiler = typst.Compiler(Path(layout), font_paths=fonts, sys_inputs={"format": kind})
            made = compiler.compile(format=kind, pdf_tags=False)
        except typst.TypstError as error:
            raise RunError(f"the report could not be laid out ({error.message})") from error
        assert isinstance(made, bytes)
        return made, _without_font(content, fonts) if kind == "pdf" else None


def _fonts(folder: Path) -> typst.Fonts:
    """The system's, after matplotlib's DejaVu Sans, so that every machine sets the same pages."""
    package = find_spec("matplotlib")
    assert package and package.origin
    for style in ("", "-Bold", "-Oblique"):
        shutil.copy(Path(package.origin).with_name("mpl-data") / f"fonts/ttf/DejaVuSans{style}.ttf", folder)
    return typst.Fonts(include_embedded_fonts=False, font_paths=[folder])


def _without_font(text: str, fonts: typst.Fonts) -> str | None:
    letters = {
        one for one in set(text) if ord(one) > 0xFF and unicodedata.category(one) not in ("Cf", "Zl", "Zp")
    }
    for path in dict.fromkeys(
        font.path for font in fonts.fonts() if font.path and "LastResort" not in font.path
    ):
        if not letters:
            return None
        from matplotlib.ft2font import FT2Font  # which is slow to import

        with suppress(RuntimeError, OSError):
            font = FT2Font(path)
            letters = {letter for letter in letters if not font.get_char_index(ord(letter))}
    named = ", ".join(f"{letter} (U+{ord(letter):04X})" for letter in sorted(letters)[:NAMED])
    named += f" and {len(letters) - NAMED} more" * (len(letters) > NAMED)
    return f"no font here has {named}, so the PDF shows boxes; install one, such as Noto" if letters else None


def _printable(content: object) -> object:
    if isinstance(content, dict):
        return {key: _printable(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return list(map(_printable, content))
    return _UNPRINTABLE.sub("?", content) if isinstance(content, str) else content
