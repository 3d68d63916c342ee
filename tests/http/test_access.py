import json
import re
from functools import cache

import httpx
import pandapower
import pandapower.networks
import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewAssessment, NewCall
from flexclear.contracts.registry import Role
from tests.support.everything import operations
from tests.support.servers import GATE, bid

EVERYONE = " ".join(Role)
# Who may call what. A route that is missing here fails the test.
RULES = {
    "admin": "create_participant list_participants get_participant create_key list_keys "
    "revoke_key create_service_key list_service_keys revoke_service_key get_trial_balance "
    "put_party remove_party get_key get_service_key",
    EVERYONE: "get_own_participant list_jobs get_job cancel_job list_events list_audit_entries "
    "list_settlement_lines list_ledger_entries get_statement list_statement_days list_parties",
    "dso": "upload_grid post_schedule list_schedules get_schedule list_congestions "
    "approve_resource reject_resource open_call clear_call cancel_call get_result list_loadings "
    "list_voltages list_marginal_values export_case start_assessment list_assessments "
    "get_assessment get_assessment_result list_period_risks list_element_risks post_update "
    "list_updates get_update get_diagram add_congestion_point remove_congestion_point "
    "list_congestion_points get_congestion_point upload_version list_versions get_version "
    "list_idle_awards put_connections list_connections remove_connections put_areas list_areas "
    "remove_areas post_outages list_outages get_outage cancel_outage import_grid "
    "list_grid_imports get_grid_import post_grid_forecasts take_scenario_forecast "
    "put_contingencies list_contingencies remove_contingencies put_contingency_rules "
    "list_contingency_rules remove_contingency_rules put_switching_actions list_switching_actions "
    "remove_switching_actions put_tap_controllers list_tap_controllers remove_tap_controllers "
    "put_ratings list_ratings remove_ratings list_worst_cases list_cut_off list_remedies "
    "list_assessed_worst_cases list_assessed_cut_off approve_result decline_result list_standby "
    "list_result_congestions list_result_remaining list_result_cut_off list_result_missing "
    "list_result_cost_curve list_result_remedies ask_what_if list_what_ifs get_what_if "
    "get_what_if_result list_what_if_congestions list_what_if_worst_cases list_what_if_cut_off "
    "list_what_if_remedies decide_resources start_grid_check list_grid_checks get_grid_check "
    "start_need_scan list_need_scans get_need_scan get_need_scan_result list_need_constraints "
    "list_need_windows list_worst_states list_need_duration_curves list_need_connections "
    "list_need_buses list_need_gaps withdraw_readings "
    "get_grid_check_result list_grid_check_findings list_suggested_decisions",
    "aggregator": "register_resource post_bids replace_bids withdraw_bids list_bids put_bid "
    "withdraw_bid get_bid nominate_baselines post_profiles replace_profiles withdraw_profiles "
    "list_profiles withdraw_profile register_resources post_standing_offers "
    "replace_standing_offers list_standing_offers withdraw_standing_offers withdraw_standing_offer "
    "list_standing_bids post_batteries replace_batteries withdraw_batteries list_batteries "
    "withdraw_battery",
    "dso aggregator": "list_resources get_resource list_awards list_paybacks list_options "
    "post_readings list_meter_values list_baseline_accuracy "
    "list_profile_awards list_messages list_effects "
    "list_resource_areas list_battery_awards",
    "dso aggregator viewer": "list_grids get_grid list_calls get_call get_proof",
    "operator dso aggregator buyer generator zone": "upload_series list_series get_series "
    "append_points list_points start_forecast list_forecasts get_forecast get_forecast_result "
    "list_quantiles start_backtest list_backtests get_backtest get_backtest_result draw_set "
    "upload_set reduce_set list_sets get_set get_set_result get_set_values get_set_fan",
}
EXCHANGE_RULES = {
    "operator": "open_auction clear_auction cancel_auction export_case withdraw_readings",
    "aggregator": "register_resource nominate_baselines find_best_response",
    "operator aggregator": "list_resources get_resource post_readings list_meter_values "
    "list_baseline_accuracy",
    "buyer dso": "start_demand_curves list_demand_curves get_demand_curves list_demand_orders "
    "get_demand_curves_result",
    "aggregator buyer dso": "post_orders replace_orders withdraw_orders list_orders withdraw_order",
    "operator aggregator buyer dso": "list_fills list_blocks",
    "operator aggregator buyer dso viewer": "list_auctions get_auction get_result "
    "list_periods list_curve_points simulate_sellers",
}
ISO_RULES = {
    "operator": "upload_grid upload_load upload_renewables list_uploads get_upload open_auction "
    "clear_auction cancel_auction get_schedule export_case post_actuals list_redispatches "
    "get_redispatch get_redispatch_result upload_fleet start_tariff_study list_tariff_studies "
    "get_tariff_study get_tariff_study_result list_ranking export_tariff_study",
    "generator": "post_units replace_units withdraw_units list_units withdraw_unit",
    "aggregator": "post_contracts replace_contracts withdraw_contracts list_contracts "
    "withdraw_contract",
    "operator generator aggregator": "list_awards list_activations list_payments",
    "operator generator aggregator viewer": "list_auctions get_auction get_result "
    "list_periods list_prices",
}
RULES["dso"] += (
    " start_programme change_rules list_rule_changes pause_programme resume_programme "
    "list_programme_days get_programme_day list_steps get_spending list_alarms get_alarm "
    "close_alarm open_tender clear_tender cancel_tender get_tender_result export_tender_case "
    "list_tender_windows end_contract"
)
RULES["dso aggregator viewer"] += " list_programmes get_programme list_terms"
RULES["dso aggregator viewer"] += " list_tenders get_tender get_tender_proof"
RULES["dso aggregator"] += " list_tender_resources list_tender_awards list_contracts get_contract"
RULES["aggregator"] += (
    " post_tender_bids replace_tender_bids withdraw_tender_bids list_tender_bids "
    "withdraw_tender_bid"
)
RULES["admin"] += " move_clock"
RULES[EVERYONE] += " get_clock get_settlement_line list_measured_resources"
FORWARDING = " put_forwarding withdraw_forwarding get_forwarding list_legs"
RULES["aggregator"] += FORWARDING
EXCHANGE_RULES["aggregator"] += FORWARDING
COUPLING_RULES = {
    "operator": "open_auction clear_auction cancel_auction export_case",
    "zone": "post_forecasts replace_forecasts withdraw_forecasts list_forecasts "
    "withdraw_forecast post_orders replace_orders withdraw_orders list_orders withdraw_order",
    "aggregator": "post_offers replace_offers withdraw_offers list_offers withdraw_offer",
    "operator zone": "list_fills list_blocks",
    "operator aggregator": "list_awards",
    "operator zone aggregator viewer": "list_auctions get_auction get_result list_prices "
    "list_flows list_transfers",
}
REGISTRY_RULES = {
    "admin": RULES["admin"],
    EVERYONE: RULES[EVERYONE],
    "aggregator": "register_resources edit_resources retire_resources list_portfolios "
    "list_positions apply_to_operator declare_unavailability withdraw_unavailability "
    "acknowledge_dispatch acknowledge_dispatches nominate_baselines",
    "operator": "decide_qualifications",
    "aggregator operator": "list_qualifications",
    "aggregator dso operator": "list_resources get_resource list_unavailabilities "
    "list_shortfalls list_dispatches post_readings list_meter_values "
    "list_baseline_accuracy list_meter_uploads get_meter_upload",
}
REGISTRY_RULES["admin"] += " rule_on_dispute put_billing_details_for close_overdue_period"
REGISTRY_RULES[EVERYONE] += (
    " get_billing_details list_invoices get_invoice get_invoice_pdf get_invoice_xml "
    "get_invoice_csv list_corrections get_correction list_disputes get_dispute get_evidence "
    "get_evidence_file"
)
REGISTRY_RULES |= {
    "dso operator": "list_billing_periods get_billing_period close_billing_period "
    "withdraw_readings",
    "operator dso aggregator buyer generator zone": "put_billing_details decide_corrections "
    "open_dispute reply_to_dispute withdraw_dispute refer_dispute add_evidence retract_amount",
}
BY_SERVICE = {
    "registry": REGISTRY_RULES,
    "drx": EXCHANGE_RULES,
    "coupling": COUPLING_RULES,
    "iso": ISO_RULES,
}


def test_every_route_admits_its_roles_and_refuses_all_others(server):
    key_with = cache(lambda *roles: server.join(*roles).http)
    with httpx.Client(base_url=server.url) as stranger:
        for name, method, path, _ in operations():
            url, rules = re.sub(r"\{\w+\}", "x", path), BY_SERVICE.get(path.split("/")[2], RULES)
            [allowed] = [roles.split() for roles, names in rules.items() if name in names.split()]
            assert stranger.request(method, url).status_code == 401, name
            for role in allowed:
                status = key_with(role).request(method, url).status_code
                assert (status != 403, status < 500) == (True, True), (name, role)
            # One role is enough to be admitted, so a key with all the others speaks for each.
            if others := [role for role in EVERYONE.split() if role not in allowed]:
                assert key_with(*others).request(method, url).status_code == 403, name


def test_a_dso_cannot_build_on_another_dsos_grid_or_schedule(server, shared_market):
    other = server.join("dso")
    with pytest.raises(ApiError, match="404"):
        other.flex.open_call(NewCall(schedule_id=shared_market.schedule.id, gate_at=GATE))
    with pytest.raises(ApiError, match="404"):
        other.flex.start_assessment(NewAssessment(schedule_id=shared_market.schedule.id))
    with pytest.raises(ApiError, match="404"):
        other.flex.post_schedule(shared_market.grid.id, shared_market.schedule.horizon, [])


def test_one_aggregator_cannot_touch_anothers_bid_of_the_same_id(shared_market):
    owner, rival, call = (
        shared_market.aggregator(),
        shared_market.aggregator(),
        shared_market.open_call(),
    )
    owner.flex.bids.post(call.id, [bid("same", 1, 50)])
    assert rival.flex.bids.list(call.id) == []
    with pytest.raises(ApiError, match="404"):
        rival.flex.bids.withdraw(call.id, "same")
    rival.flex.bids.replace(call.id, [bid("same", 1, 99)])
    rival.flex.bids.withdraw_all(call.id)
    assert [kept.price_per_mwh for kept in owner.flex.bids.list(call.id)] == [50]


def test_the_dso_cannot_see_bids_before_the_gate(shared_market, tmp_path):
    with pytest.raises(ApiError, match="409 Conflict: the bids stay sealed"):
        shared_market.dso.flex.export_case(shared_market.open_call().id, tmp_path)


def test_an_aggregator_that_is_also_a_dso_cannot_approve_itself_on_anothers_grid(
    server, shared_market
):
    both = server.join("aggregator", "dso")
    resource = both.flex.register_resource(shared_market.grid.id, "mine", 3, 1, ["up"])
    with pytest.raises(ApiError, match="403"):
        both.flex.approve_resource(resource.id)


def test_a_key_carries_only_its_own_roles_and_stops_working_when_revoked(server):
    admin, both = server.user(server.admin_key), server.join("dso", "viewer")
    with pytest.raises(ApiError, match="does not have the role admin"):
        admin.registry.create_key(both.id, ["admin"])
    key = admin.registry.create_key(both.id, ["viewer"])
    viewer = server.user(key.secret)
    assert viewer.http.get("/v1/flex/calls").status_code == 200
    assert viewer.http.get("/v1/flex/schedules").status_code == 403
    admin.registry.revoke_key(key.id)
    assert viewer.http.get("/v1/flex/calls").status_code == 401
    assert both.registry.me().id == both.id


def test_participants_and_keys_are_managed_from_the_command_line(server):
    assert server.cli_here("participants", "create", "by-hand", "--role", "dso").returncode == 0
    key = json.loads(server.cli_here("keys", "create", "by-hand", "--json").stdout)
    user = server.user(key["secret"])
    assert user.registry.me().roles == ["dso"]
    assert server.cli_here("keys", "revoke", key["id"]).returncode == 0
    assert user.http.get("/v1/registry/me").status_code == 401
    again = server.cli_here("participants", "create", "by-hand", "--role", "dso")
    assert (again.returncode, again.stderr) == (
        2,
        "error: the participant 'by-hand' exists already\n",
    )


@pytest.mark.parametrize("place", ["whole file", "beside the tables", "as a table", "controller"])
def test_a_grid_file_that_names_python_objects_runs_nothing(shared_market, tmp_path, place):
    marker = tmp_path / "ran"
    named = {"_module": "os", "_class": "mkdir", "_object": str(marker)}
    document = json.loads(pandapower.to_json(pandapower.networks.example_simple()))
    if place == "controller":
        split = {"columns": ["object"], "index": [0], "data": [[named]]}
        document["_object"]["controller"]["_object"] = json.dumps(split)
        grid = shared_market.dso.flex.upload_grid("controlled", json.dumps(document).encode())
        assert "controllers are left out" in grid.contents.warnings[0]
        shared_market.dso.flex.congestions(
            shared_market.dso.flex.post_schedule(grid.id, shared_market.schedule.horizon, []).id
        )
    else:
        document["_object"]["line" if place == "as a table" else "extra"] = named
        file = json.dumps(named if place == "whole file" else document).encode()
        with pytest.raises(ApiError, match=r"422 .* names the Python object 'os\.mkdir'"):
            shared_market.dso.flex.upload_grid("hostile", file)
    assert not marker.exists()
