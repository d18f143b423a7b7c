"""The shared reader gives what a clean file gives, or says why it can't."""

import pytest
import yaml

from racing_common.errors import InputError
from racing_common.formats import document
from racing_common.formats.document import parse_document, read_document

CLEAN = """\
# Measured by Zoë
name: hall
camera:
  mount:
    tilt: 0.001
  size: [320, -240]
gates:
  - x: 1
    y: 2
"""
CONTENT = {
    "name": "hall",
    "camera": {"mount": {"tilt": "0.001"}, "size": ["320", "-240"]},
    "gates": [{"x": "1", "y": "2"}],
}


def plain(node):
    if isinstance(node.value, dict):
        return {key: plain(child) for key, child in node.value.items()}
    return node.value if isinstance(node.value, str) else [plain(child) for child in node.value]


@pytest.fixture(params=["CBaseLoader", "BaseLoader"])
def read(request, tmp_path, monkeypatch):
    """Reads bytes as a file, with and without libyaml."""
    monkeypatch.setattr(document, "_LOADER", getattr(yaml, request.param, yaml.BaseLoader))

    def read(data):
        path = tmp_path / "file.yaml"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_document(path)

    return read


SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "shift jis in a comment": CLEAN.replace("Zoë", "表ソ").encode("cp932"),
    "two marks": "\ufeff\ufeff" + CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf converted twice": CLEAN.replace("\n", "\r\r\n"),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace("  - ", "\t-\t").replace("  ", "\t"),
    "one tab": CLEAN.replace("  size", "\tsize").replace("    tilt", "      tilt"),
    "tabs after colons": CLEAN.replace(": ", ":\t"),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "zero-width space": CLEAN.replace("name", "\u200bname"),
    "key case": CLEAN.replace("name", "Name").replace("tilt", "TILT"),
    "opencv": "%YAML:1.0\n" + CLEAN.replace("mount:", "mount: !!opencv-matrix"),
    "opencv with dashes": "%YAML:1.0\n---\n" + CLEAN,
    "rostopic echo": CLEAN + "---\n",
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_any_way_of_saving_gives_the_same_content_and_lines(read, data):
    node = read(data)
    assert plain(node) == CONTENT
    assert node.mapping()["gates"].line - node.mapping()["name"].line == 5


@pytest.mark.parametrize(
    ("text", "number"),
    [("1e-3", 0.001), ("1E3", 1000), ("010", 10), (".5", 0.5), ("+2.", 2), ("\u22121", -1)],
)
def test_numbers_are_decimal(text, number):
    assert parse_document(f"a: {text}", "f").mapping()["a"].number() == number


@pytest.mark.parametrize("text", [".nan", "NaN", "inf", "1e999", "1,5", "1_0", "0x1", "1:30", "~"])
def test_doubtful_numbers_are_refused(text):
    with pytest.raises(InputError, match=r"^f, line 2: a: .*number"):
        parse_document(f"\na: {text}", "f").mapping()["a"].number()


def test_words_stay_words_and_tags_run_nothing(read):
    text = "[no, 'null', 1.10, !!python/object/apply:builtins.str [text]]"
    assert plain(read(text)) == ["no", "null", "1.10", ["text"]]


def test_the_aliases_that_pyyaml_writes_are_followed(read):
    size = [1, 2]
    assert plain(read(yaml.safe_dump({"a": size, "b": size}))) == {"a": ["1", "2"], "b": ["1", "2"]}


def doubling_aliases():
    return "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


REFUSED = {
    "line 3: 'a' is given twice, first on line 1": "a: 1\nb: 2\nA: 3",
    "line 1: name: .*save the file as UTF-8": "name: Zoë".encode("cp1252"),
    "line 3: the meaning depends on a tab's width": "a:\n  b:\n\tc: 1",
    "line 2: holds the control character": "a: 1\nb: \x1b[0m",
    "line 3: a second document": "a: 1\n---\na: 2",
    "line 2: .* that starts on line 1": "a: [1, 2\nb: 3",
    "refers to no earlier anchor": "a: &a [*a]",
    "escape": r'a: "\U99999999"',
    "the file is empty": "# only a comment",
    "limit of 1000000 bytes": "#" * 1_000_001,
    "nested deeper than the limit of 16": "[" * 2000,
    "limit of 50000 keys and values": doubling_aliases(),
    "limit of 200 characters": "k" * 201 + ": 1",
}


@pytest.mark.parametrize(("cause", "data"), REFUSED.items(), ids=REFUSED)
def test_refusals_name_the_file_and_the_cause(read, cause, data):
    with pytest.raises(InputError, match=rf"file\.yaml.*{cause}"):
        read(data)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        read_document(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match="Is a directory"):
        read_document(tmp_path)


def test_only_known_format_versions_are_read():
    assert plain(parse_document("format: 2\na: 1", "f").without_format(2)) == {"a": "1"}
    with pytest.raises(InputError, match="reads up to 2, not 3; upgrade"):
        parse_document("format: 3", "f").without_format(2)
    with pytest.raises(InputError, match="no such version"):
        parse_document("format: 0", "f").without_format(2)


def test_a_markdown_fence_and_separate_accents_make_no_difference():
    name = parse_document("```yaml\nname: Zoe\u0308\n```\n", "a.yaml").mapping()["name"]
    assert (name.text(), name.line) == ("Zo\u00eb", 2)
