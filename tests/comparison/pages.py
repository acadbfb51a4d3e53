"""Make a page with `dsadmm report`, and read it in the browser."""

import json

from click.testing import CliRunner

from dsadmm_orchestrator import cli

MARKUP = "</title></svg><script>document.title='run'</script><img src=x onerror=alert(1)>"


def report(*arguments, expect=0):
    result = CliRunner().invoke(
        cli.dsadmm, ["report", *map(str, arguments)], catch_exceptions=False
    )
    assert result.exit_code == expect, result.output
    return result.output


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def show(browser, folder):
    """Open the page, and check what must hold of every page."""
    report(folder)
    browser.get((folder / "report.html").as_uri())
    script = browser.execute_script
    assert browser.get_log("browser") == []
    assert script("return performance.getEntriesByType('resource').length") == 0
    assert texts(browser, "script, [onerror], [onmouseover]") == []
    assert script("return [...document.images].every(image => image.naturalWidth > 0)")
    for width in (500, 1200):
        browser.set_window_size(width, 900)
        assert script("return document.documentElement.scrollWidth <= window.innerWidth")


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def words(browser, selector):
    """Each element's text as it is read, with single spaces."""
    return [" ".join(text.split()) for text in texts(browser, selector)]


def boxes(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])]"
    return browser.execute_script(f"{script}.map(e => e.getBoundingClientRect())", selector)
