"""Small files that would unpack to far more than any recording."""

import bz2
import os
import signal
import subprocess
import zipfile
from pathlib import Path

import openpyxl
import pytest

from tests.support.programs import STARWATCH, wait_for
from tests.support.tables import assert_true_values, plain_lines, read
from tests.support.workbooks import archive


def sparse_workbook(folder, corner, sheets=200):
    book = openpyxl.Workbook()
    for _ in range(sheets):
        sheet = book.create_sheet()
        sheet["A1"] = sheet[corner] = 1
    book.save(folder / "sparse.xlsx")
    return folder / "sparse.xlsx"


def bzip2_bomb(folder, declared_bytes):
    """A gigabyte of empty lines, as streams of 10 MB."""
    path = archive(folder / "bomb.zip", {"trial.csv": bz2.compress(b"\n" * 10**7) * 100}, zipfile.ZIP_STORED)
    head, entry = path.read_bytes().split(b"PK\x01\x02")
    entry = entry[:6] + b"\x0c\x00" + entry[8:20] + declared_bytes.to_bytes(4, "little") + entry[24:]
    path.write_bytes(head + b"PK\x01\x02" + entry)
    return path


@pytest.mark.parametrize(
    ("write", "size", "reason"),
    [
        (sparse_workbook, "BH1000000", "very far from the others"),
        (sparse_workbook, "A1000000", "the limit for a file of its size"),
        (bzip2_bomb, 10**9, "1,100 times its size"),
        (bzip2_bomb, 10**5, "longer than it says"),
    ],
)
def test_it_is_refused_quickly_and_in_little_memory(tmp_path, write, size, reason):
    # A process's peak begins as its parent's size, so a small one starts the command.
    script = (
        "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:]); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
        "print(status, used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    command = [STARWATCH[0], "-c", script, *STARWATCH, "replay", write(tmp_path, size)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    status, cpu_s, peak_kb = map(float, done.stdout.split())
    assert reason in done.stderr
    assert (status, cpu_s < 5, peak_kb < 200_000) == (2, True, True)


def test_the_converter_ends_with_the_command(tmp_path):
    def state(pid):
        status = Path(f"/proc/{pid}/status")
        return status.read_text().split("State:")[1].split()[0] if status.exists() else "Z"

    with subprocess.Popen([*STARWATCH, "replay", sparse_workbook(tmp_path, "A1000000", 2)]) as command:
        children = Path(f"/proc/{command.pid}/task/{command.pid}/children")
        converter = int(wait_for(children.read_text))
        wait_for(lambda: "calamine" in Path(f"/proc/{converter}/maps").read_text())
        os.kill(converter, signal.SIGSTOP)  # so that it cannot merely finish
        command.kill()
    wait_for(lambda: state(converter) == "Z")


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_an_ordinary_member_is_read_however_it_is_packed(tmp_path, method):
    path = archive(tmp_path / "walk.zip", {"trial.csv": "\n".join(plain_lines()) + "\n"}, method)
    assert_true_values(read(path), ["a", "b"])
