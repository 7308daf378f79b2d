from dmp.cases.models import Case, CaseGroup
from dmp.web.doors import ButtonBar

# On the page of a group that is still open.
portfolio_buttons = ButtonBar[CaseGroup]("portfolio", released_as="on_portfolio_page")
# On the overview.
case_buttons = ButtonBar[Case]("case")
