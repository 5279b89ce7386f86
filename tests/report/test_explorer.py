import re
import socket
import subprocess
import sys

import pytest

import glmcube

TITLES = "[...Bokeh.documents[0].all_models].filter(m => m.type == 'Title').map(m => m.text)"


@pytest.fixture
def address(study):
    command = [sys.executable, "-m", "glmcube", "explore", str(study), "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield next(m[0] for line in server.stderr if (m := re.search(r"http://\S+", line)))
        finally:
            server.terminate()


def test_widgets_change_the_map_the_counts_and_the_comparison(address, results, page, colours):
    assert address.startswith("http://127.0.0.1:")
    page.goto(address)
    page.get_by_text("Counts of G16 (simulated)").wait_for()
    page.wait_for_function("Bokeh.documents[0].is_idle")
    assert colours(page)[0] > 200
    before = page.locator("canvas").first.screenshot()

    page.get_by_label("Satellite").select_option("G17")
    page.wait_for_function(f"{TITLES}.includes('G17, seed 0: count (simulated)')")
    page.get_by_label("Least confidence").fill("0.9")
    page.keyboard.press("Enter")
    expected = len(results.detections["machine"].query("satellite == 'G17' and confidence >= 0.9"))
    page.locator("tr", has_text="all periods").get_by_text(f"{expected:,}", exact=True).wait_for()
    assert page.locator("canvas").first.screenshot() != before

    page.get_by_text("Posteriors", exact=True).click()
    page.get_by_text("model5", exact=True).click()
    page.get_by_text("flux of LEO at 50° N").wait_for()
    labels = "[...Bokeh.documents[0].all_models].filter(m => m.type == 'LegendItem')"
    shown = page.evaluate(f"{labels}.map(m => m.label.value)")
    assert set(shown) == {"model1", "model2", "model5"}


def test_in_a_notebook_it_follows_its_widgets(study, results):
    explorer = glmcube.explore(study)
    widgets, view = explorer.widgets, explorer.__panel__()

    def text():
        return " ".join(pane.object for pane in view.select(lambda x: type(x).__name__ == "HTML"))

    for name, value in {
        "cube": "human",
        "source_period": "LEO",
        "seed": 1,
        "outlines": True,
    }.items():
        widgets[name].value = value
    own = results.cubes["human"]["count"].sel(satellite="G16", source_period="LEO", seed=1)
    assert f"<td>{int(own.sum()):,}</td>" in text()
    assert widgets["threshold"].disabled
    widgets["posteriors"].value = []
    assert "Pick one or more" in text()


def test_a_port_in_use_and_a_wrong_folder_get_a_remedy(study, tmp_path):
    with pytest.raises(glmcube.InputError, match="holds no study"):
        glmcube.explore(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(glmcube.InputError, match=f"port {port}"):
            glmcube.explore(study).serve(port, browser=False)
