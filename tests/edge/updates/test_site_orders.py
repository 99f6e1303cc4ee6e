"""Orders that carry a site file, against a state folder and with no broker."""

import itertools
import queue
import shutil

import msgspec
import pytest
from click.testing import CliRunner

from tests.roads import ROOT, site_file, site_text
from ttp_edge.cli.check import check_command
from ttp_edge.cli.sign_test import sign_test_command
from ttp_edge.cli.updates import deploy_command
from ttp_edge.daemon.options import Options
from ttp_edge.daemon.settings import keep, settings_for
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import unpack
from ttp_edge.site import load_site
from ttp_edge.site.schema import Sign, Site
from ttp_edge.updates import deployments
from ttp_edge.updates.deployments import Deployments, id_of, read_record
from ttp_edge.updates.orders import Order, new_key, private_key, signed, with_site_file
from ttp_edge.updates.receiver import Receiver
from ttp_edge.updates.site_files import LOCAL_SECTIONS, LOCAL_SIGN_KEYS, file_id

LOGIN = 'address = "127.0.0.1:1610"\ncommunity_file = "community"'
FEED = '[[feeds]]\ntopic = "{}"\nsource = "a"\ntime = "t"\nspeed = "v"\n'


class Cabinet:
    def __init__(self, folder, text, model=None):
        pem, public_key = new_key()
        (folder / "key").write_bytes(pem)
        self.key, self.sequences = private_key(folder / "key"), itertools.count(1)
        self.text = f'{text}\n[updates]\npublic_key = "{public_key}"\n'
        self.options = Options(site_file(folder, self.text), model, state=folder / "state")
        self.options.state.mkdir(exist_ok=True)
        self.start()

    def start(self):
        """The site in force, and the serving bundle."""
        self.settings = settings_for(self.options, lenient=True)
        keep(self.settings, self.options)
        in_force, self.answers = self.settings.site_file, queue.Queue()
        shelf = Deployments(self.options.state, in_force.site, self.options.model)
        loaded = shelf.load_at_start(strict=False)
        self.receiver = Receiver(in_force.site, shelf, loaded, lambda _, answer: self.answers.put(answer), in_force)
        return in_force.site, id_of(loaded.serving)

    def order(self, action, content=b""):
        self.receiver.receive(signed(Order(action, "test", next(self.sequences)), content, self.key))
        answer = self.answers.get(timeout=60)
        return f"{answer['outcome']}: {answer['detail']}"

    def send(self, text, bundle=b""):
        return self.order("deploy-site", with_site_file(text.encode(), bundle))

    def edit(self, text):
        self.options.site.write_text(text)

    def label(self):
        return self.start()[0].routes[0].label


def labelled(label, **parts):
    return site_text(**parts).replace("Airport", label)


def test_the_pair_is_checked_together_and_rolled_back_together(tmp_path, road, moved):
    text, bundle = moved
    cabinet = Cabinet(tmp_path, road.site_file.read_text(), road.bundle)
    before = cabinet.start()
    assert "send one with the site file" in cabinet.send(text)
    assert "does not fit" in cabinet.send(text, road.bundle.read_bytes())
    assert "does not fit" in cabinet.order("deploy", bundle)
    assert cabinet.start() == before
    assert cabinet.send(text, bundle).startswith("applied")
    site, serving = cabinet.start()
    assert (2.5 in [station.position for station in site.stations], serving) == (True, unpack(bundle, "").id)
    assert cabinet.order("rollback") == f"applied: serving {before[1]}, on its own site file"
    assert cabinet.start() == before
    assert not [*(tmp_path / "state/sites").iterdir(), *(tmp_path / "state/bundles").iterdir()]


def test_a_cut_after_any_write_leaves_the_old_pair_or_the_new(tmp_path, road, moved, monkeypatch):
    cabinet = Cabinet(tmp_path, road.site_file.read_text(), road.bundle)
    old, cuts, write_whole = cabinet.start(), [], deployments.write_whole

    def write_and_copy(path, content):
        write_whole(path, content)
        cuts.append(shutil.copytree(tmp_path / "state", tmp_path / f"cut-{len(cuts)}"))

    with monkeypatch.context() as patch:
        patch.setattr(deployments, "write_whole", write_and_copy)
        cabinet.send(*moved)
    new, found = cabinet.start(), []
    for cut in cuts:
        cabinet.options = Options(cabinet.options.site, road.bundle, state=cut)
        found.append(cabinet.start())
    assert old != new
    assert len(cuts) > 2
    assert found == [old] * (len(cuts) - 1) + [new]


def test_a_rollback_undoes_one_order_and_a_shadow_that_fits_stays(tmp_path, road, other_bundle):
    text, shadow = road.site_file.read_text(), other_bundle.read_bytes()
    cabinet = Cabinet(tmp_path, text, road.bundle)
    cabinet.order("shadow", shadow)
    assert "in its shadow" in cabinet.send("min_coverage = 0.7\n" + text)
    cabinet.order("promote")
    assert cabinet.order("rollback").startswith("applied")
    site, serving = cabinet.start()
    assert (site.min_coverage, serving) == (0.7, unpack(road.bundle.read_bytes(), "").id)


def test_logins_stay_local_and_the_answer_says_so(tmp_path):
    cabinet = Cabinet(tmp_path, site_text(sign=LOGIN, rest='[mqtt]\nusername = "gateway"'))
    local = load_site(cabinet.options.site)
    rest = f'[mqtt]\nport = 1\n[page]\n[store]\ndays = 1\n[updates]\npublic_key = "{new_key()[1]}"'
    answer = cabinet.send(labelled("Port", sign='address = "127.0.0.1:9"\ncommunity_file = "key"', rest=rest))
    assert answer.endswith("its own mqtt, updates, page, store, signs[1].address, signs[1].community_file")
    site = cabinet.start()[0]
    assert site.routes[0].label == "Port"
    assert msgspec.structs.replace(site, routes=local.routes) == local
    cabinet.send(labelled("Bay"))
    assert cabinet.start()[0].signs == local.signs


def test_every_key_that_names_a_file_or_a_variable_is_local():
    def keys(kind, prefix=""):
        for inner in (getattr(kind, "type", None), getattr(kind, "item_type", None), *getattr(kind, "types", ())):
            yield from keys(inner, prefix) if inner else ()
        for field in getattr(kind, "fields", ()):
            yield prefix + field.name
            yield from keys(field.type, f"{prefix}{field.name}.")

    secret = [key for key in keys(msgspec.inspect.type_info(Site)) if key.endswith(("_file", "_env"))]
    local = (*(f"{section}." for section in LOCAL_SECTIONS), *(f"signs.{key}" for key in LOCAL_SIGN_KEYS))
    assert {"mqtt.key_file", "signs.community_env"} < set(secret)
    assert [key for key in secret if not key.startswith(local)] == []
    assert set(LOCAL_SIGN_KEYS) < set(Sign.__struct_fields__)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (site_text().replace('"test"', '"other"'), "renamed on its gateway"),
        (site_text(sign=LOGIN), "cannot say where a secret goes"),
        (site_text(top="colour = 1"), "colour: unknown key"),
        (site_text(top="interval_s = 7"), "does not divide an hour"),
        ("name = ", "not valid TOML"),
        (site_text().replace('"gantry"', '"gantry\\uffff"'), "a broker hangs up"),
        (site_text(rest=FEED.format("a\\u0001")), "may hang up"),
        (site_text(rest=FEED.format("$share/x")), "may hang up"),
        (site_text(rest=FEED.format("a/" * 300)), "may hang up"),
        (site_text(rest=FEED.format("ttp/#")), "own orders"),
    ],
)
def test_a_file_that_is_unsound_or_could_cut_the_gateway_off_changes_nothing(tmp_path, text, said):
    cabinet = Cabinet(tmp_path, site_text())
    answer = cabinet.send(text)
    assert answer.startswith("refused: the site file: ")
    assert said in answer
    assert read_record(tmp_path / "state")[0].sequence == 0


def test_a_local_edit_takes_over_unless_it_is_only_to_what_stays_local(tmp_path):
    cabinet = Cabinet(tmp_path, site_text(sign=LOGIN))
    cabinet.send(sent := labelled("Port"))

    def checked():
        return CliRunner().invoke(check_command, [str(cabinet.options.site), "--state", str(tmp_path / "state")]).stdout

    cabinet.edit("# Moved to the new switch.\n" + cabinet.text.replace("1610", "1611") + "[mqtt]\nport = 1884")
    site = cabinet.start()[0]
    assert (site.routes[0].label, site.signs[0].address, site.mqtt.port) == ("Port", "127.0.0.1:1611", 1884)
    assert f"deployed site file {file_id(sent.encode())} is in force" in checked()
    assert "PORT" in checked().replace("AIRPORT", "")
    cabinet.edit("broken")
    assert cabinet.label() == "Port"
    cabinet.edit(cabinet.text.replace("Airport", "Bay"))
    assert cabinet.label() == "Bay"
    assert "site.toml is in force: it was edited" in checked()
    cabinet.send(labelled("Hill"))
    assert cabinet.label() == "Hill"
    cabinet.order("rollback")
    assert cabinet.label() == "Bay"


def test_an_order_is_later_than_an_edit_that_awaits_its_reload(tmp_path):
    cabinet = Cabinet(tmp_path, site_text())
    cabinet.edit(cabinet.text.replace("Airport", "Bay"))
    cabinet.send(labelled("Port"))
    assert cabinet.label() == "Port"


def test_a_damaged_deployed_file_leaves_the_local_one_and_can_be_sent_again(tmp_path):
    cabinet = Cabinet(tmp_path, site_text())
    cabinet.send(labelled("Port"))
    next((tmp_path / "state/sites").iterdir()).write_text(labelled("Pork"))
    assert cabinet.label() == "Airport"
    assert "changed on the disk" in cabinet.settings.passed_over
    cabinet.send(labelled("Port"))
    assert cabinet.label() == "Port"


def test_the_first_releases_record_opens_whole_and_keeps_its_format(tmp_path):
    stored = ROOT / "tests/fixtures/format-1/state/deployed.json"
    shutil.copytree(stored.parent, tmp_path / "state")
    old = msgspec.json.decode(stored.read_bytes())
    record, problem = read_record(tmp_path / "state")
    assert not problem
    assert msgspec.structs.asdict(record) == old | {"site_file": None, "previous_site_file": None, "local_files": ()}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "nothing to deploy"),
        (["--site-file", "site.toml", "--shadow"], "cannot be tried in the shadow"),
        (["--site-file", "site.toml", "--site", "other"], "cannot rename"),
        (["--site-file", "site.toml", "--site", "test", "--site", "other"], "none is for site 'other'"),
        (["--site-file", "site.toml", "--site-file", "site.toml"], "two site files"),
    ],
)
def test_deploy_turns_away_what_makes_no_order(tmp_path, monkeypatch, arguments, said):
    monkeypatch.chdir(site_file(tmp_path).parent)
    with pytest.raises(InputError, match=said):
        deploy_command.main(arguments, standalone_mode=False)


def test_sign_test_goes_by_the_deployed_layout(tmp_path):
    cabinet = Cabinet(tmp_path, site_text(sign=f"{LOGIN}\ncolumns = 20"))
    assert cabinet.send(site_text(sign="columns = 12")).startswith("applied")
    arguments = [str(cabinet.options.site), "--text", "THIRTEEN WIDE"]
    deployed = CliRunner().invoke(sign_test_command, [*arguments, "--state", str(cabinet.options.state)])
    assert "deployed site file" in deployed.stdout
    assert str(deployed.exception).startswith("--text: ")
    # By its own file the text fits, and it gets as far as the sign's login.
    assert "community" in str(CliRunner().invoke(sign_test_command, arguments).exception)
