import pytest

from logical_nodes.errors import InputError
from logical_nodes.files import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_line_of_a_bad_character_is_named(tmp_path, encoding, end):
    path = tmp_path / "file"
    path.write_bytes(f"a{end}Њ{end}".encode(encoding))  # in UTF-16, half of Њ is a line feed
    assert read_text(path, 1024, "file") == "a\nЊ\n"
    path.write_bytes(path.read_bytes() + b"\xdc\xdc")
    with pytest.raises(InputError, match="line 3 is not UTF-8"):
        read_text(path, 1024, "file")
