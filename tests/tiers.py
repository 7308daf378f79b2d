"""Which tests run where, by the start of their ids. CI has 40 minutes on two slow cores."""

SCENARIO = "drills/test_drills.py::test_every_scenario_ends_matched_balanced_and_replayable"
SEEDS = "accountant/test_seeds.py::"
SEQUENCES = (
    "waterfall/test_booking.py::test_random_sequences_keep_the_ledger_balanced_and_every_cap"
)

# Left to `make test-long`, beside the tests that are marked `long` themselves.
LONG = (
    f"{SEEDS}test_a_seed_replays",
    "auctions/test_penalties.py",
    "dmp/test_every_route.py::test_every_page_exports",
    "drills/test_disclosed_ccps.py::test_each_published",
    "drills/test_disclosed_ccps.py::test_two_defaulters",
    "drills/test_demo_case.py",
    "drills/test_drills.py",
    "releases/test_releases.py",
    "test_whole_default.py",
    "waterfall/test_funds_after_a_default.py",
    "waterfall/test_instalments.py",
    "waterfall/test_last_resort.py",
    "waterfall/test_later_defaults.py",
    "waterfall/test_overlapping_defaults.py",
    "waterfall/test_part_paid_assessments.py::test_a_leaver",
    "waterfall/test_payments.py",
    "waterfall/test_settlement.py::test_two_hundred",
)

# `make test-long` runs these, and CI has no time to. Most are further examples of what it does run.
BEYOND_CI = (
    *(f"{SCENARIO}[shock-{year}]" for year in (2008, 2011, 2015, 2016, 2020, 2022)),
    *(f"{SCENARIO}[{name}]" for name in ("uniform-price", "incentive-pools", "ranked", "large")),
    *(f"{SEEDS}test_the_accountants_agree[{game}]" for game in ("bme-4", "bme-52", "eurex-57")),
    *(f"{SEEDS}test_the_accountants_agree[{game}]" for game in ("eurex-51", "uniform-price-22")),
    f"{SEEDS}test_two_defaults_share_by_distance_and_within_the_caps[incentive-pools-28]",
    f"{SEEDS}test_rare_moves",
    f"{SEEDS}test_what_to_do_next",
    # CI plays this one on PostgreSQL.
    "browser/test_default.py",
    "browser/test_demo.py::test_a_bidder_practises",
    "browser/test_demo.py::test_staff_find",
    "browser/test_demo.py::test_every_menu_and_tab_is_accessible[auditor",
    "browser/test_desk.py",
    "browser/test_disclosures.py",
    "browser/test_formats.py",
    "browser/test_room.py",
    "browser/test_shell.py",
    "browser/test_overview.py",
    "dmp/test_every_route.py::test_every_page_exports",
    "drills/test_disclosed_ccps.py::test_each_published",
    "drills/test_disclosed_ccps.py::test_two_defaulters",
    "drills/test_live_copy.py::test_two_defaults",
    "drills/test_other_ccps.py::test_every_kind_of_portfolio_plays_in_another_currency",
    "faults/test_events.py::test_killing_the_worker_loses_no_event[worker]",
    "faults/test_fuzzing.py",
    "faults/test_kills.py::test_a_kill_during_bidding_closing_and_booking[redis]",
    "faults/test_kills.py::test_a_kill_during_bidding_closing_and_booking[worker]",
    "faults/test_package.py::test_an_install_runs",
    "releases/test_releases.py::test_its_backup_restores[0.1.0-postgresql]",
    # Until the product has moved on from 0.2.0, CI's time goes to 0.1.0.
    "releases/test_releases.py::test_its_backup_restores[0.2.0",
    "releases/test_v1.py::test_every_answer_keeps_its_keys_and_kinds_for_each_role[0.2.0]",
    *(f"{SEQUENCES}[{seed}]" for seed in (3, 4, 5)),
    "waterfall/test_funds_after_a_default.py::test_a_fine_and_a_claim",
    "waterfall/test_funds_after_a_default.py::test_a_part_payment",
    "waterfall/test_funds_after_a_default.py::test_gains_are_cut_only_for_their_own_fund[False]",
    "waterfall/test_instalments.py::test_a_partly_paid",
    "waterfall/test_instalments.py::test_two_defaults",
    "waterfall/test_part_paid_assessments.py::test_a_leaver",
)

# Long tests that CI runs last. On a slow machine it skips, by name, those that it has no time for.
IF_TIME = (
    f"{SCENARIO}[double-default]",
    f"{SEEDS}test_two_defaults_share",
    "auctions/test_trade_links.py::test_the_trade_that_release",
    "browser/test_demo.py",
    "browser/test_hosted.py",
    "browser/test_own_ccp.py",
    "browser/test_rulebooks.py",
    "drills/test_demo_case.py",
    "drills/test_drills.py::test_no_pages_queries",
    "drills/test_drills.py::test_the_same_seed",
    "drills/test_live_copy.py",
    "drills/test_other_ccps.py",
    "drills/test_report.py",
    "faults/test_fairness.py::test_failed_bids_are_named",
    "faults/test_fairness.py::test_on_sqlite_a_long_write",
    "faults/test_identity_provider.py",
    "faults/test_kills.py::test_a_kill_during_bidding_closing_and_booking[web]",
    "faults/test_operation.py::test_a_backup_moves",
    "faults/test_workers.py",
    "releases/test_releases.py::test_its_database_opens_with_the_same_figures_and_its_sealed_bid[0.2",
    "waterfall/test_last_resort.py",
    "waterfall/test_later_defaults.py",
    "waterfall/test_overlapping_defaults.py",
)

# Where the databases differ most: locks, bulk writes and sums. CI runs these on PostgreSQL too.
ON_BOTH = (
    f"{SEEDS}test_the_accountants_agree[eurex-3]",
    "auctions/test_bidding.py",
    "auctions/test_lot_designer.py",
    "auctions/test_precedence.py",
    "browser/test_default.py",
    "dmp/test_imports.py",
    "dmp/test_jobs.py",
    "dmp/test_large_books.py",
    "dmp/test_once.py",
    "dmp/test_pending_transfers.py",
    "faults/test_drill_set_up.py",
    "faults/test_events.py::test_a_bid_that_commits_late",
    "faults/test_events.py::test_webhooks_that_wait",
    "faults/test_races.py",
    "faults/test_waiting.py",
    "files/test_minor_units.py",
    "risk/test_option_risk.py",
    "waterfall/test_contributions.py",
    "waterfall/test_several_funds.py",
)

MARKS = {"long": (*LONG, *IF_TIME), "beyond_ci": BEYOND_CI, "if_time": IF_TIME, "on_both": ON_BOTH}


def marks_of(test_id):
    return [mark for mark, ids in MARKS.items() if test_id.removeprefix("tests/").startswith(ids)]
