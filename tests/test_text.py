import pytest

from butlerkit._errors import InputError
from butlerkit.io.text.files import read_text

TEXT = "! 23 °C, 50 µm\n# GHz S RI R 50\n1 0.5 0\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    path = tmp_path / "a.txt"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, max_bytes=1000) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 1001, "past the limit"),
        (b"one\ntwo\0 and a good deal more", "binary file or damaged: line 2"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_unusable_content_is_refused(tmp_path, content, cause):
    path = tmp_path / "a.txt"
    path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(path, max_bytes=1000)


def test_a_wrong_path_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.txt does not exist"):
        read_text(tmp_path / "gone.txt", max_bytes=1000)
    with pytest.raises(InputError, match="is not a file"):
        read_text(tmp_path, max_bytes=1000)
