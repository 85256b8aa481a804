import os
import shutil
from pathlib import Path

from helpers import MACHINE, ROOT, frame, process, refusal, write

CONFIG = ROOT / "examples/plugin.yaml"


def test_the_documented_example_runs_in_workers_and_an_edit_is_noticed():
    plugin = Path(shutil.copy(ROOT / "examples/plugin.py", "mine.py"))
    assert {"gym", "last-week"} <= set(process("list", "--plugin", plugin).stdout.split())
    process("run", CONFIG, "--plugin", plugin, "-j2")
    row = frame("table", "--measures").query("estimator == 'last-week'").iloc[0]
    assert abs(row.bias) < 3 * row.mcse_mean and 0.9 < row.coverage < 0.99
    plugin.write_text(plugin.read_text().replace("rest / train", "train / rest"))
    assert "the code of the plug-in mine.py" in process("run", CONFIG, "--plugin", plugin, status=2).stderr


def test_an_installed_package_is_found_by_its_entry_point(here):
    Path("site/gym-1.0.dist-info").mkdir(parents=True)
    shutil.copy(ROOT / "examples/plugin.py", "site/gym_models.py")
    write("site/gym-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: gym\nVersion: 1.0\n")
    write("site/gym-1.0.dist-info/entry_points.txt", "[hdmc.plugins]\ngym = gym_models\n")
    env = os.environ | {"PYTHONPATH": str(here / "site")}
    assert "last-week" in process("list", env=env).stdout
    process("run", CONFIG, "-j2", "-r4", env=env)
    assert (frame("table").used == 4).all()
    write("site/gym_models.py", Path("site/gym_models.py").read_text() + "# edited\n")
    assert "the code of the plug-in gym_models" in process("run", CONFIG, "-r4", env=env, status=2).stderr


def test_a_config_alone_runs_no_code():
    write("code.py", "open('ran', 'w')")
    assert "unknown key" in refusal("run", write("m.yaml", MACHINE + "plugin: code.py\n"))
    assert not Path("ran").exists()


def test_a_broken_plugin_is_refused_with_its_line():
    assert "broken.py, line 2: NameError" in refusal("list", "--plugin", write("broken.py", "import hdmc\nnonsense\n"))
