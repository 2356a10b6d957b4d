"""A chapter run, saved and reopened in a real JupyterLab, from the archive and from `make lab`."""

import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect

from book import prose

ROOT = Path(__file__).parent.parent
ARCHIVE = ROOT / "_build" / "html" / "diffcore-book.zip"
CHAPTER = "03_why_euler_fails.ipynb"
PATIENCE = 120_000  # milliseconds

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not ARCHIVE.exists(), reason="the book is not built: run `make book`"),
]


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    return tmp_path / "diffcore-book"


@contextmanager
def jupyter_lab(browser, folder, *options):
    """A page of a server that has the archive's package, and none of this user's settings."""
    home, token = folder.parent / "home", secrets.token_hex()
    environment = os.environ | {"JUPYTER_TOKEN": token, "PYTHONPATH": str(folder)}
    for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        environment[name] = str(home)
    command = [sys.executable, "-m", "jupyterlab", *options, "book"]
    command += [
        "--ip=127.0.0.1",
        "--port=0",
        "--no-browser",
        "--allow-root",
        "--expose-app-in-browser",
    ]
    command += ["--LabApp.news_url=", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    log = folder.parent / "server.log"
    with log.open("w") as file:
        server = subprocess.Popen(command, cwd=folder, env=environment, stderr=file)
    page = browser.new_page()
    try:
        while not (url := re.search(r"http://127.0.0.1:\d+/lab", log.read_text())):
            assert server.poll() is None, log.read_text()
            time.sleep(0.2)
        page.set_default_timeout(PATIENCE)
        page.goto(f"{url[0]}/tree/{CHAPTER}?token={token}")
        yield page
    finally:
        page.close()
        server.terminate()
        server.wait()


def wait_for_kernel(page):
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'"
    )


def command(page, name):
    page.evaluate("async name => { await jupyterapp.commands.execute(name); }", name)


def cell(page, notebook, test):
    index = next(i for i, cell in enumerate(notebook.cells) if test(cell))
    found = page.locator(".jp-Notebook .jp-Cell").nth(index)
    found.scroll_into_view_if_needed()
    return found


def has_slider(cell):
    return "book.explore(" in cell.source


def is_solution(cell):
    return "solution" in cell.metadata.get("tags", [])


def check_saved(folder, original):
    saved = nbformat.read(folder / "book" / CHAPTER, 4)
    code = [cell for cell in saved.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert "error" not in {output.output_type for cell in code for output in cell.outputs}
    assert "widget-view" in nbformat.writes(saved)  # so it is this run that was saved
    for new, old in zip(saved.cells, original.cells, strict=True):
        assert prose.same(prose.with_numbers(old), prose.with_numbers(new)), new.source


def test_downloads_have_their_numbers_and_equations_written_in(folder):
    for path in ROOT.glob("book/*.ipynb"):
        name = f"book/{path.name}"
        assert (folder / name).read_bytes() == (ARCHIVE.parent / "_sources" / name).read_bytes()
        cells = nbformat.read(folder / name, 4).cells
        for new, old in zip(cells, nbformat.read(path, 4).cells, strict=True):
            assert not re.search(r"\{eval\}|\{eq\}", new.source)
            assert all(value in new.source for value in prose.stored(old).values())
        page = (ARCHIVE.parent / name).with_suffix(".html").read_text("utf-8")
        tags = re.findall(r"\\tag\{(.+?)\}", "".join(cell.source for cell in cells))
        assert tags == re.findall(r'class="eqno">\((.+?)\)', page)
    assert not list(folder.rglob(".*"))


def test_a_chapter_from_the_archive_runs_saves_and_reopens(browser, folder):
    original = nbformat.read(folder / "book" / CHAPTER, 4)
    with jupyter_lab(browser, folder) as page:
        wait_for_kernel(page)
        output = cell(page, original, is_solution).locator(".jp-OutputArea-output").last
        expect(output).to_be_hidden()
        command(page, "notebook:run-all-cells")
        expect(output).to_be_hidden()

        slider = cell(page, original, has_slider)
        middle = slider.locator("img").get_attribute("src")
        slider.get_by_role("slider").press("ArrowRight")
        expect(slider.locator("img")).not_to_have_attribute("src", middle, timeout=PATIENCE)
        moved = slider.locator("img").get_attribute("src")
        wait_for_kernel(page)
        command(page, "docmanager:save")
        page.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")

        page.reload()
        wait_for_kernel(page)
        slider = cell(page, original, has_slider)
        expect(slider.locator("img")).to_have_attribute("src", moved)
        expect(slider.get_by_text("Error displaying widget")).to_be_attached(timeout=PATIENCE)
        expect(slider.get_by_text("Error displaying widget")).to_be_hidden()
        solution = cell(page, original, is_solution)
        expect(output).to_be_hidden()
        solution.locator(".jp-InputPlaceholder .jp-Placeholder-content").click()
        expect(output).to_be_visible()
    check_saved(folder, original)


def test_make_lab_keeps_the_numbers_in_the_text(browser, folder):
    original = nbformat.read(shutil.copy(ROOT / "book" / CHAPTER, folder / "book"), 4)
    shutil.copytree(ROOT / "book" / "_lab", folder / "book" / "_lab")
    shutil.rmtree(folder / "diffcore")  # the installed one is already compiled
    options = re.findall(r"--LabApp\S+", (ROOT / "Makefile").read_text())
    with jupyter_lab(browser, folder, *options) as page:
        wait_for_kernel(page)
        command(page, "notebook:run-all-cells")
        wait_for_kernel(page)
        command(page, "docmanager:save")
    check_saved(folder, original)
