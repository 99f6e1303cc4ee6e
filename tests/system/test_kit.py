"""What the kit's builder refuses before it fetches anything. `.ci/arm` and `.ci/arm32` build and run real kits."""

import subprocess
import sys

import pytest

from tests.roads import ROOT


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--debian"], "apt-get install gcc-arm-linux-gnueabihf"),
        (["--arch", "armhf"], "apt-get install gcc-arm-linux-gnueabihf"),
        (["--arch", "armhf", "--python", "3.11"], "needs Debian 13"),
    ],
)
def test_a_32_bit_kit_that_could_not_be_installed_is_not_written(tmp_path, options, remedy):
    command = [sys.executable, ROOT / "firmware_cfg" / "build_kit.py", *options, "--output", tmp_path]
    result = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert result.returncode and remedy in result.stderr and "Traceback" not in result.stderr
    assert not list(tmp_path.iterdir())
