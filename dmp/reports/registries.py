from collections.abc import Callable, Iterable

from dmp.cases.models import Case
from dmp.cases.registries import Cover
from dmp.core.registry import Registry, Slot
from dmp.reports.models import Occasion
from dmp.reports.rules import Content, Duty

# By a proposal's kind: the notice that must come before it.
recovery_tools: Registry[Occasion] = Registry()
# The notices that sharing the loss calls for. The cover is None while the loss is unknown.
loss_duties: Slot[Callable[[Case, Cover | None], Iterable[Duty]]] = Slot()
# A report's PDF from its content, its title, and the line that says who stands behind it.
typesetter: Slot[Callable[[Content, str, str], bytes]] = Slot()
