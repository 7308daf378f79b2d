"""The names that 0.1.0 had here."""

from dmp.rulebooks.views.in_force import ChangeParameter, ChooseRulebooks, EditRulebook, Rulebooks

__all__ = ["ChangeParameter", "ChooseRulebooks", "EditRulebook", "Rulebooks"]
