"""A pandapower network with one of everything that is modelled."""

import copy
from functools import cache

import pandapower as pp


def awkward_network():
    return copy.deepcopy(_built())


@cache
def _built():
    net = pp.create_empty_network(name="awkward", sn_mva=40, f_hz=60)
    voltages = {7: 110, 3: 110, 50: 110, 51: 110, 52: 110, 20: 20, 21: 20, 22: 20, 10: 10, 99: 110}
    for index, kv in voltages.items():
        zone = "west" if kv == 110 else "east"
        pp.create_bus(net, kv, f"B{index}", index, zone=zone, min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[99, "in_service"] = False
    net.bus.loc[50, "max_vm_pu"] = 1.08

    def line(start, end, **more):
        data = {"g_us_per_km": 0.3, "max_loading_percent": 80} | more
        return pp.create_line_from_parameters(net, start, end, 12, 0.1, 0.4, 11, 0.5, **data)

    line(7, 3, parallel=2, df=0.9)
    line(3, 50)
    pp.create_switch(net, 51, line(7, 51), "l", closed=False)
    line(3, 99)
    line(50, 51)
    line(7, 50, in_service=False)
    pp.create_switch(net, 50, 51, "b")
    pp.create_switch(net, 7, 3, "b", closed=False)
    pp.create_switch(net, 20, 22, "b", z_ohm=0.2)
    shunts = {"gf_pu": 0.001, "bf_pu": 0.01, "gt_pu": 0.001, "bt_pu": 0.01}
    pp.create_impedance(net, 3, 52, 0.01, 0.05, 60, **shunts)

    iron = {"pfe_kw": 30, "i0_percent": 0.4, "max_loading_percent": 100}
    tap = {"tap_neutral": 1, "tap_pos": 3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    trafo = {"sn_mva": 25, "vn_hv_kv": 115, "vn_lv_kv": 21, "vkr_percent": 0.4, "vk_percent": 11}
    trafo |= iron | tap | {"shift_degree": 150, "tap_side": "hv"}
    pp.create_transformer_from_parameters(net, 3, 20, parallel=2, **trafo)
    pp.create_switch(
        net, 20, pp.create_transformer_from_parameters(net, 7, 20, **trafo), "t", False
    )
    windings = (112, 20.5, 10, 60, 40, 20, 10, 7, 12, 0.3, 0.25, 0.35)
    shifts = {"shift_mv_degree": 0, "shift_lv_degree": 150, "tap_side": "mv", "tap_step_degree": 0}
    pp.create_transformer3w_from_parameters(net, 51, 21, 10, *windings, **iron, **tap, **shifts)

    limits = {"min_p_mw": 1, "max_p_mw": 30, "min_q_mvar": -20, "max_q_mvar": 25}
    pp.create_ext_grid(net, 7, vm_pu=1.03, va_degree=10)
    pp.create_gen(net, 52, 12, vm_pu=1.02, **limits)
    pp.create_sgen(net, 21, 3, 1, scaling=0.5)
    pp.create_sgen(net, 22, 4, 1, controllable=True, **limits)
    pp.create_load(net, 51, 20, 5, scaling=0.9)
    pp.create_load(net, 22, 10, 3)
    pp.create_load(net, 10, 5, 1, in_service=False)
    pp.create_load(net, 21, 6, 2, controllable=True, **limits)
    pp.create_motor(net, 10, 2, 0.85, efficiency_percent=95, loading_percent=80)
    pp.create_storage(net, 50, 1.5, 10, q_mvar=0.2)
    pp.create_shunt(net, 20, -1, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, 3, 1, 0.5, 0.3, 0.2)
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp0_eur=5)
    pp.create_pwl_cost(net, 0, "gen", [[1, 10, 20], [10, 30, 35]])
    pp.create_poly_cost(net, 1, "sgen", 12)
    pp.create_poly_cost(net, 3, "load", -40)
    return net
