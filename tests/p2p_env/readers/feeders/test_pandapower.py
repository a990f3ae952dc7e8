import copy
import json
import sys
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from pandapower import networks

from p2p_env.errors import InputError
from p2p_env.grid.ac import ac_power_flow
from p2p_env.grid.network import power_flow
from p2p_env.readers.feeders import read_feeder

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def voltage_errors(net, **settings):
    """The worst error at low voltage of LinDistFlow and of our AC flow, against pandapower's."""
    pp.runpp(net, numba=False)
    feeder = read_feeder(net, bus_names="index", **settings)
    index = [int(bus) for bus in feeder.buses]
    result, low = net.res_bus.loc[index], net.bus.vn_kv[index].to_numpy() < 1
    kw, kvar = -1000 * result.p_mw.to_numpy()[None], -1000 * result.q_mvar.to_numpy()[None]
    voltages = power_flow(feeder, kw, kvar)[0], ac_power_flow(feeder, kw, kvar).voltage_pu
    return [np.abs(ours[0] - result.vm_pu.to_numpy())[low].max() for ours in voltages]


def add_line(net, start, end, km=0.1, **settings):
    return pp.create_line_from_parameters(net, start, end, km, 0.4, 0.1, 0, 0.1, **settings)


def add_transformer(net, start, end, mva=0.25, **settings):
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 2.5, **settings}
    pp.create_transformer_from_parameters(
        net, start, end, mva, 20, 0.4, 3, 5, 0, 0, tap_changer_type="Ratio", **taps
    )


@cache
def street():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4], name=["grid", "busbar", "a", "b"])
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    add_transformer(net, 0, 1)
    add_line(net, 1, 2)
    add_line(net, 2, 3)
    pp.create_loads(net, [2, 3], 0.02, 0.005)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(street())


@pytest.mark.parametrize(
    "build",
    [
        networks.create_kerber_landnetz_freileitung_1,
        networks.create_kerber_landnetz_kabel_2,
        lambda: networks.create_dickert_lv_network("middle", "cable", "multiple", "bad"),
        networks.create_synthetic_voltage_control_lv_network,
        networks.create_cigre_network_lv,
    ],
)
def test_lindistflow_is_within_0_005_pu_of_pandapower_on_low_voltage_networks(build):
    linear_pu, ac_pu = voltage_errors(build())
    assert ac_pu < 1e-4
    assert linear_pu < 0.005


def test_impedances_and_ratings_match_the_hand_calculation(net):
    net.line.loc[1, ["parallel", "df"]] = 2, 0.8
    feeder = read_feeder(net)
    assert (feeder.buses, feeder.base_kv, feeder.slack_voltage_pu) == (
        ("grid", "busbar", "a", "b"),
        0.4,
        1.01,
    )
    assert feeder.r_ohm == pytest.approx([0.03 * 0.64, 0.04, 0.02])
    assert feeder.x_ohm == pytest.approx([0.04 * 0.64, 0.01, 0.005])
    assert feeder.max_kw == pytest.approx([250, 69.282, 110.851], abs=1e-3)
    split = read_feeder(net, rating_power_factor=0.8)
    assert [split.max_kw[0], split.max_kvar[0]] == pytest.approx([200, 150])
    assert read_feeder(net, base_kv=20).r_ohm == pytest.approx(2500 * feeder.r_ohm)


@pytest.mark.parametrize(
    "changes",
    [
        {"tap_pos": -2},
        {"tap_pos": 2, "tap_side": "lv"},
        {"tap_pos": 2, "tap_step_degree": 40},
        {"tap_pos": 2, "tap_changer_type": "Ideal"},
        {"tap_pos": 2, "tap_changer_type": None},
        {"vn_hv_kv": 20.5, "vn_lv_kv": 0.42, "parallel": 2},
    ],
)
def test_taps_and_ratios_give_pandapowers_voltages(net, changes):
    for column, value in changes.items():
        net.trafo.loc[0, column] = value
    net.ext_grid.loc[0, "bus"] = pp.create_bus(net, 20)
    add_line(net, 4, 0, km=30)
    assert voltage_errors(net)[1] < 1e-7


def test_switches_and_parallel_branches_give_pandapowers_voltages(net):
    twin, far, dead, end = (pp.create_bus(net, 0.4, name=name) for name in ("twin", "far", "dead", "end"))
    net.bus.loc[dead, "in_service"] = False
    pp.create_switch(net, 2, twin, "b")
    pp.create_switch(net, twin, 2, "b")
    pp.create_switch(net, 3, far, "b", z_ohm=0.02)
    pp.create_switch(net, 1, far, "b", closed=False)
    pp.create_switch(net, 3, add_line(net, 1, 3), "l", closed=False)
    pp.create_impedance(net, far, end, 0.01, 0.02, 0.1)
    add_line(net, 1, far, in_service=False)
    add_line(net, 3, dead)
    add_line(net, twin, 1, km=0.3)
    add_line(net, twin, 2)
    add_transformer(net, 0, 1, mva=0.1)
    pp.create_load(net, end, 0.01)
    assert voltage_errors(net)[1] < 1e-7
    feeder = read_feeder(net)
    assert set(feeder.buses) == {"grid", "busbar", "a", "b", "twin", "far", "end"}
    assert feeder.max_kw[:2] == pytest.approx([350, 69.282 * 4 / 3], abs=1e-3)


@pytest.mark.parametrize(
    ("names", "expected"),
    [([None, "x", "x", " y "], ("0", "x#1", "x#2", "y")), ([None, 0, "", "y"], ("#0", "0", "2", "y"))],
)
def test_missing_and_repeated_names_are_made_unique(net, names, expected):
    net.bus["name"] = np.array(names, dtype=object)
    assert read_feeder(net).buses == expected


def second_station(net):
    add_transformer(net, 0, pp.create_bus(net, 0.4, name="other"), tap_pos=1)


@pytest.mark.parametrize(
    ("change", "message", "settings"),
    [
        (lambda net: add_line(net, 1, 3), "loop runs through buses a, busbar, b", None),
        (lambda net: pp.create_bus(net, 0.4, name="z"), "buses z form an island", {"ignore": ["islands"]}),
        (lambda net: pp.create_ext_grid(net, 3), "sources at buses grid, b", None),
        (lambda net: pp.create_gen(net, 3, 0.01), "gen 0 at bus b", {"ignore": ["devices"]}),
        (lambda net: pp.create_shunt(net, 3, -0.02), "bus b by about 0.0057", {"ignore": ["shunts"]}),
        (lambda net: add_transformer(net, 0, 1, tap_pos=1), "trafo 0, trafo 1 run in parallel", None),
        (lambda net: add_line(net, 0, pp.create_bus(net, 0.4)), "line 2 joins buses of 20 and 0.4", None),
        (
            second_station,
            "tap of trafo 1 puts bus busbar 2.50%",
            {"slack_bus": "busbar", "slack_voltage_pu": 1},
        ),
        (
            lambda net: pp.create_transformer3w(
                net, 0, *pp.create_buses(net, 2, 10), "63/25/38 MVA 110/20/10 kV"
            ),
            "trafo3w 0 cannot be represented",
            {"slack_bus": "busbar", "slack_voltage_pu": 1},
        ),
    ],
)
def test_what_a_feeder_cannot_hold_is_named_and_the_setting_settles_it(net, change, message, settings):
    change(net)
    with pytest.raises(InputError, match=message):
        read_feeder(net)
    if settings:
        assert read_feeder(net, **settings).buses[-3:] == ("busbar", "a", "b")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"base_kv": 0.23}, "buses are at 0.4, 20 kV"),
        ({"base_kv": "0.4"}, "base_kv: expected a number"),
        ({"slack_bus": "busbar"}, "slack_voltage_pu: needed"),
        ({"slack_bus": "bussbar"}, "Did you mean 'busbar'"),
        ({"slack_bus": True}, "slack_bus: expected"),
        ({"ignore": "islands"}, "ignore: expected a list"),
        ({"impedance_unit": "ohm"}, "applies to a MATPOWER case"),
    ],
)
def test_wrong_settings_are_refused(net, settings, message):
    with pytest.raises(InputError, match=message):
        read_feeder(net, **settings)


def test_json_gives_the_same_feeder_and_nothing_it_names_is_imported(net, tmp_path, monkeypatch):
    (tmp_path / "named_in_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    saved = json.loads(pp.to_json(net))
    saved["_object"]["extra"] = {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    saved["_object"]["bus"]["_module"] = "named_in_file"
    (tmp_path / "custom.json").write_text(json.dumps(saved), encoding="utf-8-sig")
    assert read_feeder(tmp_path / "custom.json").record() == read_feeder(net).record()
    assert "named_in_file" not in sys.modules


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"bus": ', "not valid JSON"), ("[1]", "not a pandapower network"), ('{"bus": 3}', "the bus table")],
)
def test_other_json_is_refused(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_feeder(tmp_path / "net.json")


def add_regulator(net, line, ratios):
    """Put a transformer for each phase before a line, as the conversion from OpenDSS does."""
    start, end = net.line.from_bus[line], pp.create_bus(net, 0.4, name=f"regulated {line}")
    net.line.loc[line, "from_bus"] = end
    for ratio in ratios:
        pp.create_transformer_from_parameters(net, start, end, 1, 0.4, 0.4 * ratio, 0.3, 0.5, 0, 0)


def test_regulators_at_the_head_may_be_cut_off(net):
    add_regulator(net, 0, [1.02, 1.03, 1.07])
    with pytest.raises(InputError, match=r'slack_bus = "regulated 0" with slack_voltage_pu = 1\.0400'):
        read_feeder(net)
    feeder = read_feeder(net, slack_bus="regulated 0", slack_voltage_pu=1.04)
    assert (feeder.buses, feeder.r_ohm.sum()) == (("regulated 0", "a", "b"), pytest.approx(0.08))


@pytest.mark.parametrize("ratios", [[1.02, 1.03, 1.07], [1.05]])
def test_regulators_along_the_lines_are_held_at_neutral(net, ratios):
    net.trafo.loc[0, "tap_pos"] = -2  # The substation's tap is no regulator's, and stays.
    add_regulator(net, 1, ratios)
    with pytest.raises(InputError, match=r'set ignore = \["islands", "regulators"\]$'):
        read_feeder(net, ignore=["islands"])
    feeder = read_feeder(net, ignore=["regulators"])
    regulator_ohm = 1 / sum(1 / (0.003 * (0.4 * ratio) ** 2) for ratio in ratios)
    assert feeder.r_ohm == pytest.approx([0.03 * 0.64, 0.04, regulator_ohm, 0.04])
    assert feeder.slack_voltage_pu == pytest.approx(1.01 / 0.95)
