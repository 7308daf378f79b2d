from dmp.members.models.firms import Account, Appointment, Member, Role
from dmp.members.models.funds import DefaultFund
from dmp.members.models.groups import LiquidationGroup, Split
from dmp.members.models.standing import Activity, Contribution, FileDate, Licence, Margin, PaidIn

__all__ = [
    "Account",
    "Activity",
    "Appointment",
    "Contribution",
    "DefaultFund",
    "FileDate",
    "Licence",
    "LiquidationGroup",
    "Margin",
    "Member",
    "PaidIn",
    "Role",
    "Split",
]
