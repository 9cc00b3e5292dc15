"""Made-up pandapower networks. Run this file to solve them with pandapower and store them as fixtures."""

from pathlib import Path


def meshed(pp):
    """Every kind of branch, on loops, so that each one's reactance and shift moves the cost."""
    net = pp.create_empty_network(name="meshed", sn_mva=50)
    north, east, south, bar = (
        pp.create_bus(net, 220, name=name, index=index)
        for name, index in (("North", 7), ("East", 3), ("South", 12), ("South bar", 13))
    )
    town, mill, port = (pp.create_bus(net, 110, name=name, zone="low") for name in ("Town", "Mill", "Port"))
    works, dead = pp.create_bus(net, 20, name="Works"), pp.create_bus(net, 110, name="Dead", in_service=False)

    def line(start, end, km, ka, **more):
        return pp.create_line_from_parameters(net, start, end, km, 0.05, 0.4, 9, ka, max_loading_percent=90, **more)

    line(north, east, 60, 0.2, name="Twin", parallel=2, df=0.9)
    line(east, south, 40, 0.6, name="Same")
    line(north, bar, 90, 0.6, name="Same")
    line(town, mill, 15, 0.5)
    line(mill, dead, 15, 0.5)
    pp.create_switch(net, town, line(town, port, 5, 0.5, name="Open"), "l", closed=False)
    pp.create_switch(net, south, bar, "b")
    pp.create_switch(net, north, east, "b", closed=False)
    pp.create_switch(net, mill, port, "b", z_ohm=6)
    pp.create_impedance(net, town, port, 0.01, 0.08, 90)

    taps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "max_loading_percent": 100}
    plate = {"sn_mva": 120, "vn_hv_kv": 225, "vn_lv_kv": 115, "vkr_percent": 0.3, "vk_percent": 12}
    plate |= {"pfe_kw": 60, "i0_percent": 2, "shift_degree": 150} | taps
    ratio = {"tap_changer_type": "Ratio", "tap_side": "lv", "tap_step_percent": 1.5, "tap_step_degree": 20}
    ideal = {"tap_changer_type": "Ideal", "tap_side": "hv", "tap_step_degree": 0.5}
    pp.create_transformer_from_parameters(net, east, town, name="Tapped", tap_pos=3, **plate, **ratio)
    pp.create_transformer_from_parameters(net, south, mill, tap_pos=-2, parallel=2, **plate, **ideal)
    star = {"tap_changer_type": "Ratio", "tap_side": "mv", "tap_step_percent": 1.2, "tap_step_degree": 0}
    star |= {"shift_mv_degree": 150, "shift_lv_degree": 330, "tap_pos": 4, "name": "Triple"} | taps
    for at_star_point in (False, True):
        tests = (230, 110, 21, 150, 100, 40, 11, 7, 9, 0.3, 0.2, 0.25, 50, 0.5)
        pp.create_transformer3w_from_parameters(net, bar, port, works, *tests, tap_at_star_point=at_star_point, **star)

    pp.create_load(net, east, 150, scaling=1.1)
    pp.create_load(net, bar, 40)
    pp.create_load(net, town, 70)
    pp.create_load(net, works, 25)
    pp.create_load(net, dead, 500)
    pp.create_load(net, mill, 500, in_service=False)
    pp.create_shunt(net, mill, 5, p_mw=1.5, vn_kv=100, step=2, max_step=3)
    pp.create_ward(net, port, 4, 0, 1, 0)
    pp.create_motor(net, works, 2, 0.9, efficiency_percent=80, loading_percent=50)
    pp.create_storage(net, town, -3, 10)
    pp.create_sgen(net, port, 20, scaling=0.5, sn_mva=30, name="Breeze", type="WP")

    grid = pp.create_ext_grid(net, north, min_p_mw=-50, max_p_mw=400, name="Import")
    gas = pp.create_gen(net, east, 0, min_p_mw=5, max_p_mw=300, controllable=True, name="Gas")
    pp.create_gen(net, mill, 12, min_p_mw=0, max_p_mw=50, controllable=False, name="Must run")
    pp.create_gen(net, mill, 0, min_p_mw=0, max_p_mw=45, in_service=False, name="Spare")
    engine = pp.create_sgen(net, town, 0, min_p_mw=0, max_p_mw=30, controllable=True)
    pump = pp.create_load(net, south, 0, min_p_mw=2, max_p_mw=15, controllable=True, name="Pump")
    pp.create_dcline(net, north, town, 1, 0, 0, 1, 1, max_p_mw=20, name="Cable")
    pp.create_poly_cost(net, grid, "ext_grid", 10, cp0_eur=40, cp2_eur_per_mw2=0.01)
    pp.create_poly_cost(net, gas, "gen", 45, cp2_eur_per_mw2=0.05)
    pp.create_poly_cost(net, engine, "sgen", 33, cp2_eur_per_mw2=0.2)
    pp.create_poly_cost(net, pump, "load", -60)
    return net


def piecewise(pp):
    net = meshed(pp)
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[-50, 100, 10], [100, 400, 14]])
    pp.create_pwl_cost(net, 0, "gen", [[5, 20, 40], [20, 300, 55]])
    pp.create_pwl_cost(net, 6, "load", [[2, 15, -60]])
    pp.create_poly_cost(net, 1, "sgen", 33)
    return net


NETWORKS = {"meshed": meshed, "piecewise": piecewise}

if __name__ == "__main__":
    import pandapower

    for name, build in NETWORKS.items():
        network = build(pandapower)
        pandapower.rundcopp(network)
        network.std_types = {}
        for key in [key for key, table in network.items() if getattr(table, "empty", False)]:
            del network[key]
        path = Path(__file__).parents[1] / "data" / "grids" / f"pandapower_{name}.json"
        pandapower.to_json(network, str(path))
