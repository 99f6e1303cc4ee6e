"""Build a Debian package of the kit: make deb ARGS="--python 3.13". Other options are those of make kit.

The package holds the kit as it is, and its scripts run the kit's own installer.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
ARCHITECTURES = {"aarch64": "arm64", "x86_64": "amd64"}
FROM_DEBIAN = [
    "python3 (>= 3.13)",
    "python3 (<< 3.14)",
    "python3-click",
    "python3-cryptography",
    "python3-numpy",
    "python3-onnxruntime",
    "python3-paho-mqtt (>= 2.1)",
]
"""What a kit for any processor leaves to Debian 13."""
CONTROL = """\
Package: ttp-edge
Version: {version}
Architecture: {architecture}
Maintainer: ttp-edge <root@localhost>
Installed-Size: {size_kb}
Depends: {depends}
Section: net
Priority: optional
Description: predicted freeway travel times for message signs
 The gateway, as a systemd service beside a mosquitto broker. Give it a site
 file with /usr/lib/ttp-edge/install.sh --site FILE.
"""


def run(*command: str | Path) -> None:
    if subprocess.run(command, stdout=subprocess.DEVNULL, check=False).returncode:
        sys.exit("error: a step failed, as it says above; no package was written")


def needs(target: str) -> tuple[str, str, list[str]]:
    """The architecture, the end of the version, and the packages, for a kit's TARGET."""
    if target == "any":
        return "all", "debian", FROM_DEBIAN
    machine, python = target.split()
    after = f"3.{int(python.partition('.')[2]) + 1}"
    return ARCHITECTURES[machine], f"py{python}", [f"python3 (>= {python})", f"python3 (<< {after})", "libstdc++6"]


def build(archive: Path, output: Path, scratch: Path) -> Path:
    tree = scratch / "package"
    (kit := tree / "usr/lib/ttp-edge").mkdir(parents=True)
    run("tar", "-xf", archive, "-C", kit, "--strip-components=1")
    if not (kit / "debian").is_dir():
        sys.exit(f"error: {archive}: not a kit that can be packaged; build one with make kit")
    shutil.copytree(kit / "debian", tree / "DEBIAN")
    architecture, suffix, packages = needs((kit / "TARGET").read_text().strip())
    # apt upgrades only to a higher version, and many builds share the project's.
    built = time.strftime("%Y%m%d%H%M%S", time.gmtime(int(os.environ.get("SOURCE_DATE_EPOCH", time.time()))))
    version = f"{next(kit.glob('wheels/ttp_edge-*.whl')).name.split('-')[1]}+{built}.{suffix}"
    (tree / "DEBIAN/control").write_text(
        CONTROL.format(
            version=version,
            architecture=architecture,
            size_kb=sum(path.stat().st_size for path in kit.rglob("*")) // 1024,
            depends=", ".join([*packages, "mosquitto", "passwd", "systemd"]),
        )
    )
    run("chmod", "-R", "u=rwX,go=rX", tree)
    package = scratch / f"ttp-edge_{version}_{architecture}.deb"
    run("dpkg-deb", "--root-owner-group", "-Znone", "--build", tree, package)  # Wheels are compressed already.
    output.mkdir(parents=True, exist_ok=True)
    return Path(shutil.move(package, output / package.name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--kit", type=Path, help="a finished kit's .tar, instead of building one")
    parser.add_argument("--output", type=Path, default=HERE.parent / "dist")
    options, for_kit = parser.parse_known_args()
    if options.kit and for_kit:
        parser.error(f"{for_kit[0]} cannot change a finished kit; leave out that, or --kit")
    if not shutil.which("dpkg-deb"):
        sys.exit("error: this needs dpkg-deb; install dpkg, or use make kit")
    with tempfile.TemporaryDirectory() as scratch:
        if not options.kit:
            run(sys.executable, HERE / "build_kit.py", *for_kit, "--output", scratch)
        print(build(options.kit or next(Path(scratch).glob("*.tar")), options.output, Path(scratch)))


if __name__ == "__main__":
    main()
