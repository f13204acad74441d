"""Refuses a file name that promises one format when another would be written."""

from pathlib import Path

from trialsim.contract.errors import ScenarioError
from trialsim.files.writing import File

HTML = (".html", ".htm")
WORD = ".docx"
YAML = (".yaml", ".yml")
COMPRESSED = (".gz", ".zip", ".bz2", ".xz", ".zst", ".tar")

# Only these promise a format. Any other dot is part of the name, as in `tuned_0.025`.
_FORMATS = frozenset(
    {
        *HTML,
        *YAML,
        *(".pdf", ".doc", ".docx", ".odt", ".rtf", ".ppt", ".pptx", ".odp", ".md", ".tex"),
        *(".csv", ".tsv", ".xls", ".xlsx", ".xlsm", ".ods", ".parquet", ".feather", ".arrow"),
        *(".xpt", ".sas7bdat", ".sav", ".dta", ".rds", ".rdata", ".pkl", ".pickle", ".h5"),
        *(".json", ".toml", ".xml", ".py", ".ipynb", ".db", ".sqlite"),
        *(".svg", ".png", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".bmp", ".webp", ".eps"),
        *(".emf", ".wmf", ".ps", ".7z", *COMPRESSED),
    }
)


def require_ending(file: File | None, what: str, *endings: str) -> None:
    """Refuse a name that ends in another format than these. `what` is as in `a report`."""
    if file is not None and _promises_another(file, endings):
        ours = f"{endings[0]} or {WORD}" if WORD in endings else endings[0]
        raise ScenarioError(
            f"{file}: {what} is written as {ours}, not as {Path(file).suffix}. Change the ending."
        )


def require_folder_name(folder: File | None, what: str, *endings: str) -> None:
    """Refuse a new folder that is named like a file, unless of the kind that it will hold."""
    if folder is not None and _promises_another(folder, endings) and not Path(folder).exists():
        raise ScenarioError(
            f"{folder}: {what} are written as a folder, not as one {Path(folder).suffix} file. "
            "Leave the ending out."
        )


def _promises_another(file: File, endings: tuple[str, ...]) -> bool:
    return Path(file).suffix.lower() in _FORMATS.difference(endings)
