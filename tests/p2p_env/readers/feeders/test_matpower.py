import numpy as np
import pytest

from p2p_env.errors import InputError
from p2p_env.readers.feeders import read_feeder

# 10 kV and 2 MVA: 1 pu is 50 ohm.
CASE = """function mpc = street
% Straße; mpc.baseMVA = 7;
mpc.version = '2';
mpc.baseMVA = 2;
mpc.bus = [ % kW
  1 3   0  0 0 0 1 1 0 10 1 1.1 0.9;
  2 1 100 50 0 0 1 1 0 10 1 1.1 0.9;
  7 1 200 50 0 0 1 1 0 10 1 1.1 0.9;
];
mpc.gen = [1 0 0 Inf -Inf 1.02 2 1 9 0];
mpc.branch = [
  1 2 1.5 0.5 0 0.4 0 0 0 0 1;
  7 2 2.5 1.0 0 0   0 0 0 0 1;
  1 7 9.0 9.0 0 0   0 0 0 0 0;
];
mpc.bus_name = {'50% [a'; 'b'; 'c'};
"""
CONVERT = """[F_BUS, T_BUS, BR_R, ...
   BR_X] = idx_brch;
volts = 1e3 * mpc.bus(1, BASE_KV);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, 3:4) = mpc.bus(:, 3:4) ./ 1000;
"""
WHOLE = CASE + CONVERT


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **settings):
        (tmp_path / "street.m").write_bytes(text.encode(saved_as))
        return read_feeder(tmp_path / "street.m", **settings)

    return read


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (WHOLE, {}),
        (WHOLE, {"saved_as": "utf-16"}),
        (WHOLE, {"saved_as": "cp1252"}),
        (WHOLE.replace("\n", "\r\n"), {"saved_as": "utf-8-sig"}),
        (WHOLE.replace("mpc", "grid"), {}),
        (WHOLE.replace("0.9;\n", "0.9; "), {}),
        (WHOLE.replace("baseMVA = 2", "baseMVA = 50/3").replace("1.5 0.5", "3/2 1/sqrt(4)"), {}),
        (WHOLE + "%{\nmpc.branch(:, 3) = 0;\n%}\nend", {}),
        (WHOLE, {"impedance_unit": "ohm"}),
        (CASE, {"impedance_unit": "ohm"}),
        (CASE + "mpc = to_pu(mpc);\nmpc.branch(:, 11) = 0;", {"impedance_unit": "ohm"}),
    ],
)
def test_a_case_in_ohm_and_kw_gives_its_ohm(read, text, settings):
    feeder = read(text, **settings)
    assert (feeder.buses, feeder.base_kv, feeder.slack_voltage_pu) == (("1", "2", "7"), 10, 1.02)
    assert [*feeder.r_ohm, *feeder.x_ohm, *feeder.max_kw] == pytest.approx([1.5, 2.5, 0.5, 1, 400, np.inf])


def test_a_case_in_pu_is_converted_to_ohm(read):
    text = CASE.replace("1.5 0.5", "0.03 0.01").replace("2.5", "0.05").replace("00 50", "e-1 0")
    assert read(text).r_ohm == pytest.approx([1.5, 2.5])


def test_code_that_switches_branches_is_followed(read):
    assert read(WHOLE + "mpc.branch(2, 11) = 0; mpc.branch(3, BR_STATUS) = 1").r_ohm == pytest.approx(
        [1.5, 9]
    )


@pytest.mark.parametrize(
    ("branch", "slack_pu", "r_ohm"), [("1 2", 1.02 / 0.96, 1.5), ("2 1", 1.02 * 0.96, 1.5 * 0.96**2)]
)
def test_a_tap_at_the_substation_moves_its_voltage(read, branch, slack_pu, r_ohm):
    feeder = read(WHOLE.replace("1 2 1.5 0.5 0 0.4 0 0 0", f"{branch} 1.5 0.5 0 0.4 0 0 0.96"))
    assert [feeder.slack_voltage_pu, *feeder.r_ohm] == pytest.approx([slack_pu, r_ohm, 2.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE, "impedance_unit: needed"),
        (CASE + "mpc = to_pu(mpc);", r"line 17: cannot tell what 'mpc = to_pu\(mpc\)'.*impedance_unit"),
        (WHOLE + "if 0\nmpc.branch(:, 3) = 0;\nend", "line 22: cannot tell"),
        (WHOLE + "x = 9^9^9;", "cannot tell"),
        (WHOLE + "x = print(1);", "cannot tell"),
        (WHOLE + "mpc.branch(2, :) = [];", "cannot tell"),
        (WHOLE.replace("0 0 0 0 0;", "0 0 0 0 1;"), "loop runs through buses 2, 1, 7"),
        (WHOLE.replace("0   0 0 0 0 1;", "0   0 0 0 0 0;"), "buses 7 form an island"),
        (WHOLE.replace("7 2 2.5", "8 2 2.5"), "branch 2 is at bus 8"),
        (WHOLE.replace("7 1 200", "2 1 200"), "same bus number"),
        (WHOLE.replace("2.5 1.0", "2.5"), "row 2: expected 11 columns, got 10"),
        (WHOLE.replace("2.5", "2,5"), "decimal commas"),
        (WHOLE.replace("2.5", "NaN"), "BR_R in row 2"),
        (WHOLE.replace("2.5", "r"), "row 2: expected a number, got 'r'"),
        (CASE.replace(" 10 ", " 0 "), "base_kv: needed"),
        (CASE[:150], "line 5: the brackets"),
        ("", "no mpc.bus"),
    ],
)
def test_a_faulty_case_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
