"""A member may have PV and no load. PV that may be a home's under another name is not passed over."""

import numpy as np
import pytest

from tests.meter_files import frame, kw, read, refused, same

LOAD, NONE = frame(), np.zeros(48)


def test_a_plant_is_a_member_without_a_load():
    pv = frame(homes=("Solar farm", "ben"), seed=1)
    profiles = read(kw(LOAD), pv=kw(pv))
    assert profiles.homes == ("anna", "ben", "Solar farm")
    same(profiles.load_kw, np.c_[LOAD, NONE])
    same(profiles.pv_kw, np.c_[NONE, pv["ben"], pv["Solar farm"]])
    listed = read(kw(LOAD), pv=kw(pv), homes=["Solar farm", "anna"])
    same(np.c_[listed.load_kw, listed.pv_kw], np.c_[NONE, LOAD["anna"], pv["Solar farm"], NONE])
    read(kw(LOAD), pv=kw(pv), homes=["anna", "ben"], warns="left out.*: Solar farm")


@pytest.mark.parametrize("form", ["{}", "member_{:02}"])
def test_a_plant_may_be_numbered_like_the_homes(form):
    names = list(map(form.format, (1, 2, 3)))
    assert read(kw(frame(homes=names[:2])), pv=kw(frame(homes=names[2:], seed=1))).homes == tuple(names)


def test_the_pv_of_a_lone_home_is_its_own_unless_it_is_listed():
    load, pv = kw(LOAD[["anna"]]), frame(homes=["roof"], seed=1)
    same(read(load, pv=kw(pv)).pv_kw, pv)
    same(read(load, pv=kw(pv), homes=["anna", "roof"]).pv_kw, np.c_[NONE, pv])


@pytest.mark.parametrize("name", ["PV", "P", "Power", "anna_pv"])
def test_each_way_out_of_a_name_that_leaves_the_owner_open(name):
    pv = frame(homes=[name], seed=1)
    refused("leaves open whose it is.*columns.*shared = false.*shared = true", kw(LOAD), pv=kw(pv))
    same(read(kw(LOAD), pv=kw(pv, columns={"anna": name})).pv_kw, np.c_[pv, NONE])
    same(read(kw(LOAD), pv=kw(pv, shared=False)).pv_kw, np.c_[NONE, NONE, pv])
    same(read(kw(LOAD), pv=kw(pv, shared=True)).pv_kw, np.c_[pv, pv])


@pytest.mark.parametrize("names", [["ana"], ["anna roof"], ["roof 1", "roof 2"]])
def test_pv_that_may_be_a_homes_is_reported(names):
    pv = frame(homes=names, seed=1)
    assert read(kw(LOAD), pv=kw(pv), warns=f"without a load.*: {names[0]}").homes == ("anna", "ben", *names)
    read(kw(LOAD), pv=kw(pv, shared=False))


def test_a_listed_home_whose_load_is_misspelt_is_reported():
    load = kw(frame(homes=("ana", "ben")))
    read(load, pv=kw(frame(seed=1)), homes=["anna", "ben"], warns="without a load.*: anna")
    refused("no load for a home.*Did you mean 'ana'", load, homes=["anna", "ben"])
