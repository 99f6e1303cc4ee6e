"""Build the offline kit that install.sh installs from: make kit ARGS="--python 3.13"."""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
MANYLINUX = ["manylinux_2_28", "manylinux_2_27", "manylinux_2_26", "manylinux2014"]
PORTABLE = ["pysnmp>=7.1", "tzdata"]
"""What Debian's own packages do not supply in a release that is new enough. All of it is pure Python."""


def pip(*arguments: str | Path) -> None:
    if subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=False).returncode:
        sys.exit("error: pip failed, as it says above; no kit was written")


def build(python: str, debian: bool, output: Path, arch: str = "aarch64") -> Path:
    name = "ttp-edge-kit-debian" if debian else f"ttp-edge-kit-{arch}-py{python}"
    with tempfile.TemporaryDirectory() as scratch:
        kit, source = Path(scratch, name), Path(scratch, "source")
        shutil.copytree(HERE, kit, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
        shutil.copytree(HERE.parent / "systemd", kit / "systemd")
        # From a copy, because setuptools would pack whatever an earlier build left in the checkout.
        shutil.copytree(
            HERE.parent, source, ignore=shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "ttp-demo")
        )
        pip("wheel", "--no-deps", "--wheel-dir", kit / "wheels", source)
        wanted = PORTABLE if debian else [*(kit / "wheels").iterdir(), "tzdata"]
        platforms = ["--platform=any"] if debian else [f"--platform={glibc}_{arch}" for glibc in MANYLINUX]
        pip(
            "download",
            "--only-binary=:all:",
            f"--python-version={python}",
            *platforms,
            "--dest",
            kit / "wheels",
            *wanted,
        )
        (kit / "TARGET").write_text("any\n" if debian else f"{arch} {python}\n")
        files = sorted(path for path in kit.rglob("*") if path.is_file())
        sums = [
            f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(kit).as_posix()}\n" for path in files
        ]
        (kit / "SHA256SUMS").write_text("".join(sums))
        output.mkdir(parents=True, exist_ok=True)
        archive = Path(shutil.make_archive(str(Path(scratch, name)), "tar", scratch, name))
        return Path(shutil.move(archive, output / archive.name))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arch", choices=["aarch64", "x86_64"], default="aarch64", help="the gateway's processor")
    parser.add_argument("--python", default="3.11", help="the gateway's Python: 3.11 on Debian 12, 3.13 on Debian 13")
    parser.add_argument(
        "--debian", action="store_true", help="leave the compiled libraries to Debian, as 32-bit ARM must"
    )
    parser.add_argument("--output", type=Path, default=HERE.parent / "dist")
    options = parser.parse_args()
    # A wheel records its files' dates, and the installer names a release by the kit's checksums.
    os.environ.setdefault("SOURCE_DATE_EPOCH", "315532800")
    print(build(options.python, options.debian, options.output, options.arch))
