"""Unpack Debian's packages for another processor into a folder. It needs no root, and installs nothing."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")


def run(*command: str | Path, folder: Path | None = None) -> None:
    if subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=False).returncode:
        sys.exit(f"error: {command[0]} failed, as it says above")


def source(*filters: str) -> str | None:
    command = ["apt-get", "indextargets", "--format", "$(REPO_URI)", *filters]
    return next(iter(subprocess.run(command, capture_output=True, text=True, check=False).stdout.split()), None)


def mirror() -> str:
    if not shutil.which("apt-get") or not KEYRING.exists():
        sys.exit("error: fetching Debian's packages needs apt and debian-archive-keyring; use Debian or Ubuntu")
    found = os.environ.get("DEBIAN_MIRROR") or source("Label: Debian")
    system = platform.freedesktop_os_release()
    if not found and system["ID"] == "debian":
        # A label comes from apt's lists, which a container's image often leaves out.
        found = source("--no-release-info", f"Release: {system.get('VERSION_CODENAME')}", "Component: main")
    return found or sys.exit("error: apt knows no Debian mirror; run apt-get update, or name one in DEBIAN_MIRROR")


def unpack(folder: Path, suite: str, arch: str, packages: list[str], dependencies: bool = True) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        state = Path(scratch)
        archives = state / "cache/archives"
        for empty in (archives / "partial", state / "lists/partial", state / "parts"):
            empty.mkdir(parents=True)
        (state / "status").touch()
        (state / "sources.list").write_text(f"deb [signed-by={KEYRING}] {mirror()} {suite} main\n")
        # As root, apt downloads as a user of its own.
        for path in (state, *state.rglob("*")):
            path.chmod(0o755 if path.is_dir() else 0o644)
        if os.geteuid() == 0:
            shutil.chown(archives / "partial", "_apt")
        options = {
            "APT::Architecture": arch,
            "APT::Architectures": arch,
            "Acquire::Languages": "none",
            "Debug::NoLocking": 1,
            "Dir::Cache": state / "cache",
            "Dir::Etc::SourceList": state / "sources.list",
            "Dir::Etc::SourceParts": state / "parts",
            "Dir::State::Lists": state / "lists",
            "Dir::State::Status": state / "status",
        }
        apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
        run(*apt, "update", "--error-on=any")
        if dependencies:
            run(*apt, "install", "--download-only", "--no-install-recommends", *packages)
        else:
            archives /= "partial"
            run(*apt, "download", *packages, folder=archives)
        for package in sorted(archives.glob("*.deb")):
            run("dpkg-deb", "--extract", package, folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("suite")
    parser.add_argument("arch")
    parser.add_argument("packages", nargs="+")
    unpack(**vars(parser.parse_args()))
