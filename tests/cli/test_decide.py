import json
from pathlib import Path

from tests.live.helpers import PLAIN
from tests.support import SCENARIOS

SURVIVAL = str(SCENARIOS / "survival.yaml")


def test_a_rehearsal_from_export_to_the_second_look(command):
    command("export", SURVIVAL, "--look", "1", "--out", "one.csv")
    command("export", SURVIVAL, "--look", "2", "--layout", "adam", "--out", "two.xpt")
    code, said, _ = command("decide", SURVIVAL, "one.csv", "--out", "first")
    assert code == 0 and "150 events" in said and "Decision: proceed" in said
    written = {file.name for file in Path("first").iterdir()}
    assert written == {"closed_record.json"} | {
        f"{kind}_report.{ending}" for kind in ("open", "closed") for ending in ("html", "docx")
    }
    code, said, _ = command("decide", SURVIVAL, "two", "--earlier", "first", "--json")
    record = json.loads(said)
    assert (code, record["look"], len(record["earlier"])) == (0, 2, 1)
    code, said, error = command("decide", SURVIVAL, "two", "--earlier", "first", "--out", "first")
    assert (code, said) == (2, "") and "never overwritten" in error


def test_options_settle_what_a_file_leaves_open(command):
    Path("t.csv").write_text(PLAIN.replace("event", "status").replace("entry_date", "D1"), "utf-8")
    code, _, error = command("read", "t.csv")
    assert code == 2 and "--event-value" in error and "Traceback" not in error
    assert "--column entry=NAME" in command("read", "t.csv", "--event-value", "1")[2]
    options = ["--column", "entry=D1", "--event-value", "1", "--cutoff", "2020-10-12"]
    assert "2 events, 3 censored" in command("read", "t.csv", *options)[1]


def test_every_command_that_reads_data_takes_an_encoding(command):
    Path("t.csv").write_text(PLAIN.replace("ü", "u").replace("drug", "препарат"), "cp1251")
    forecast = ["forecast", "t.csv", "--events", "4", "--replicates", "19"]
    for words in (["read", "t.csv"], ["decide", SURVIVAL, "t.csv"], forecast):
        code, said, _ = command(*words, "--encoding", "windows-1251")
        assert code == 0 and "Encoding    cp1251" in said
        assert words is forecast or "препарат" in said


PLUGIN = """
import attrs, trialsim

@trialsim.register("counts_events")
@attrs.frozen
class CountsEvents:
    def decide(self, look):
        print("chatter")
        return trialsim.Decision.proceed(seen=look.data["os"].event.sum() + 0)
"""


def test_a_plugin_decides_and_a_change_in_its_code_is_noticed(command):
    Path("t.csv").write_text(PLAIN, "utf-8")
    Path("rule.py").write_text(PLUGIN)
    words = ["decide", SURVIVAL, "t.csv", "--set", "designs.three_looks.rule={use: counts_events}"]
    said = command(*words, "--plugin", "rule.py", "--cutoff", "2020-06-01", "--json")[1]
    assert json.loads(said)["statistics"] == {"seen": 2}
    Path("first.json").write_text(said)
    assert command(*words, "--plugin", "rule.py", "--earlier", "first.json")[0] == 0
    Path("rule.py").write_text(PLUGIN.replace("+ 0", "+ 10"))
    code, _, error = command(*words, "--plugin", "rule.py", "--earlier", "first.json")
    assert code == 2 and "changed since look 1: plugins" in error
