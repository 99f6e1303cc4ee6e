"""Build the offline kit that install.sh installs from: make kit ARGS="--python 3.13"."""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import armhf_msgspec

HERE = Path(__file__).resolve().parent
WITH_WHEELS = ["aarch64", "x86_64"]
"""The processors for which PyPI has every library."""
MANYLINUX = ["manylinux_2_28", "manylinux_2_27", "manylinux_2_26", "manylinux2014"]
PORTABLE = ["pysnmp>=7.1", "tzdata"]
"""What Debian's own packages do not supply in a release that is new enough. All of it is pure Python."""
FILE_DATE_S = 315_532_800
"""1980, the first date that a wheel can hold."""


def pip(*arguments: str | Path) -> None:
    # A wheel records its files' dates and modes, and the installer names a release by the kit's checksums.
    command = [sys.executable, "-m", "pip", "--quiet", *map(str, arguments)]
    environment = os.environ | {"SOURCE_DATE_EPOCH": str(FILE_DATE_S)}
    if subprocess.run(command, env=environment, umask=0o022, check=False).returncode:
        sys.exit("error: pip failed, as it says above; no kit was written")


def download(wheels: Path, python: str, arch: str | None, *wanted: str | Path) -> None:
    platforms = [f"--platform={glibc}_{arch}" for glibc in MANYLINUX] if arch else ["--platform=any"]
    pip("download", "--only-binary=:all:", f"--python-version={python}", *platforms, "--dest", wheels, *wanted)


def add_msgspec(wheels: Path, scratch: Path) -> None:
    """The wheels share their Python code and name each library for its processor, so one kit serves all three."""
    wanted = f"msgspec=={armhf_msgspec.VERSION}"
    for arch in WITH_WHEELS:
        download(wheels, armhf_msgspec.PYTHON, arch, wanted)
    pip("download", "--no-deps", "--no-binary=msgspec", "--dest", scratch, wanted)
    armhf_msgspec.build_wheel(next(scratch.glob("*.tar.gz")), scratch, wheels)


def same_everywhere(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid, member.gid, member.uname, member.gname = 0, 0, "root", "root"
    member.mtime, member.mode = FILE_DATE_S, 0o755 if member.mode & 0o100 else 0o644
    return member


def build(python: str, debian: bool, output: Path, arch: str = "aarch64") -> Path:
    name = "ttp-edge-kit-debian" if debian else f"ttp-edge-kit-{arch}-py{python}"
    with_msgspec = debian and python == armhf_msgspec.PYTHON
    if with_msgspec:
        armhf_msgspec.check_tools()
    with tempfile.TemporaryDirectory() as scratch:
        kit, source = Path(scratch, name), Path(scratch, "source")
        wheels = kit / "wheels"
        shutil.copytree(HERE, kit, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
        shutil.copytree(HERE.parent / "systemd", kit / "systemd")
        # From a copy, because setuptools would pack whatever an earlier build left in the checkout.
        shutil.copytree(
            HERE.parent, source, ignore=shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "ttp-demo")
        )
        for path in source.rglob("*"):
            path.chmod(0o755 if path.is_dir() else 0o644)
        pip("wheel", "--no-deps", "--wheel-dir", wheels, source)
        if debian:
            download(wheels, python, None, *PORTABLE)
        else:
            download(wheels, python, arch, *wheels.iterdir(), "tzdata")
        if with_msgspec:
            add_msgspec(wheels, Path(scratch, "msgspec"))
        (kit / "TARGET").write_text("any\n" if debian else f"{arch} {python}\n")
        files = sorted(path for path in kit.rglob("*") if path.is_file())
        sums = [
            f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(kit).as_posix()}\n" for path in files
        ]
        (kit / "SHA256SUMS").write_text("".join(sums))
        archive = Path(scratch, f"{name}.tar")
        with tarfile.open(archive, "w") as tar:
            tar.add(kit, name, filter=same_everywhere)
        output.mkdir(parents=True, exist_ok=True)
        return Path(shutil.move(archive, output / archive.name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--arch",
        choices=[*WITH_WHEELS, "armhf"],
        default="aarch64",
        help="the gateway's processor (default: aarch64); armhf means --debian",
    )
    parser.add_argument(
        "--python", help="the gateway's Python: 3.11 on Debian 12 (the default), 3.13 on Debian 13 (that of --debian)"
    )
    parser.add_argument(
        "--debian", action="store_true", help="leave onnxruntime and numpy to Debian 13, as 32-bit ARM must"
    )
    parser.add_argument("--output", type=Path, default=HERE.parent / "dist")
    options = parser.parse_args()
    debian = options.debian or options.arch == "armhf"
    python = options.python or (armhf_msgspec.PYTHON if debian else "3.11")
    if options.arch == "armhf" and python != armhf_msgspec.PYTHON:
        parser.error(f"32-bit ARM needs Debian 13, whose Python is {armhf_msgspec.PYTHON}")
    print(build(python, debian, options.output, options.arch))


if __name__ == "__main__":
    main()
