import gzip

import pytest

from tests.roads import site_of
from ttp_edge.errors import InputError
from ttp_edge.recordings.clean_csv import Skipped, read_clean


def test_the_plain_install_keeps_the_unpacking_limit(tmp_path):
    (path := tmp_path / "big.csv.gz").write_bytes(gzip.compress(b"time,source,speed\n" + b" " * 40 * 2**20))
    with pytest.raises(InputError, match="unpacks to over 32 MB"):
        read_clean([path], site_of(tmp_path), Skipped())


@pytest.mark.parametrize("time", ["46027.5", "46027.503472222", "46027", "0"])
def test_a_spreadsheets_day_number_is_not_read_as_1970(tmp_path, time):
    (path := tmp_path / "saved.csv").write_text(f"time,source,speed\n{time},a,80\n")
    with pytest.raises(InputError, match="spreadsheet's day number"):
        read_clean([path], site_of(tmp_path), Skipped())
