from dmp.cases.registries import duties, evidence_files, recorded_losses
from dmp.reports import content
from dmp.reports.registries import typesetter
from dmp.reports.services import issuing, regulator

duties.add("regulator", regulator.notices_due)
evidence_files.add("regulator", regulator.evidence)
evidence_files.add("situation reports", issuing.evidence)
recorded_losses.add("situation reports", issuing.reported_losses)
typesetter.fill(content.pdf_of)
