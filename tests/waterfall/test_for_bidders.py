"""What a bidder is told of the layers."""

from waterfall.rulebooks import SECTION
from waterfall.rules.for_bidders import layers_for_bidders
from waterfall.rules.workable import waterfall_findings


def told(rulebook, **overrides):
    return " ".join(layers_for_bidders(SECTION.shipped(rulebook, overrides)))


def test_a_bidder_is_told_the_order_and_only_its_own_rulebooks_sharing():
    ranked = told("ranked")
    assert ranked.index("Non-bidders' contributions") < ranked.index("Juniorised contributions")
    assert "fell furthest short pays first" in ranked
    assert "in proportion to how far" in told("incentive-pools")
    assert "distance" not in told("eurex")


def test_classes_that_change_nothing_are_said_to():
    assert "change nothing" in told("bme")
    assert "change nothing" in told("eurex", segmented=False)
    findings = waterfall_findings(SECTION.shipped("eurex", {"segmented": False}))
    assert "nobody is junior" in str(list(findings))
