"""Cross-compile msgspec for Debian 13 on 32-bit ARM, for which neither Debian nor PyPI has a build."""

import base64
import hashlib
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import sysroot

VERSION = "0.23.0"
"""Pinned, because the flags below stand in for this release's setup.py. Run .ci/arm32 after changing it."""
SUITE, PYTHON = "trixie", "3.13"
TRIPLET = "arm-linux-gnueabihf"
COMPILER = f"{TRIPLET}-gcc"
APT_PACKAGES = f"gcc-{TRIPLET} libc6-dev-armhf-cross"
FLAGS = ["-shared", "-fPIC", "-O2", "-s", "-DNDEBUG", "-fno-strict-overflow", "-fstack-protector-strong"]
TIME_64 = ["-D_TIME_BITS=64", "-D_FILE_OFFSET_BITS=64"]
"""Debian 13's Python is built so, and Debian 12's compiler does not assume it."""


def check_tools() -> None:
    probe = [COMPILER, "-fsyntax-only", "-xc", "-"]
    if (
        not shutil.which(COMPILER)
        or subprocess.run(probe, input=b"#include <stdlib.h>\n", capture_output=True, check=False).returncode
    ):
        sys.exit(f"error: this kit needs a compiler for 32-bit ARM: sudo apt-get install {APT_PACKAGES}")
    sysroot.mirror()


def build_wheel(source_package: Path, scratch: Path, wheels: Path) -> None:
    with tarfile.open(source_package) as archive:
        files = {
            member.name.partition("/")[2]: file.read() for member in archive if (file := archive.extractfile(member))
        }
    package = {Path(name).name: data for name, data in files.items() if Path(name).parent == Path("src/msgspec")}
    for name, data in package.items():
        (scratch / name).write_bytes(data)
    sysroot.unpack(scratch / "headers", SUITE, "armhf", [f"libpython{PYTHON}-dev"], dependencies=False)
    abi = PYTHON.replace(".", "")
    library = f"_core.cpython-{abi}-{TRIPLET}.so"
    # Relative paths keep the scratch folder's name out of the library.
    includes = ["-Iheaders/usr/include", f"-Iheaders/usr/include/python{PYTHON}"]
    sysroot.run(COMPILER, *FLAGS, *TIME_64, *includes, "_core.c", "-lm", "-o", library, folder=scratch)

    tag, info = f"cp{abi}-cp{abi}-linux_armv7l", f"msgspec-{VERSION}.dist-info"
    members = {f"msgspec/{name}": data for name, data in package.items() if not name.endswith((".c", ".h"))} | {
        f"msgspec/{library}": (scratch / library).read_bytes(),
        f"{info}/METADATA": files["PKG-INFO"],
        f"{info}/licenses/LICENSE": files["LICENSE"],
        f"{info}/WHEEL": f"Wheel-Version: 1.0\nGenerator: ttp-edge\nRoot-Is-Purelib: false\nTag: {tag}\n".encode(),
    }
    write_wheel(wheels / f"msgspec-{VERSION}-{tag}.whl", members, f"{info}/RECORD")


def write_wheel(path: Path, members: dict[str, bytes], record: str) -> None:
    lines = [
        f"{name},sha256={base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip('=')},{len(data)}\n"
        for name, data in members.items()
    ]
    with zipfile.ZipFile(path, "w") as wheel:
        for name, data in (members | {record: "".join([*lines, f"{record},,\n"]).encode()}).items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, data, zipfile.ZIP_DEFLATED)
