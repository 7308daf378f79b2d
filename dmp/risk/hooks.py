from dmp import registry
from dmp.risk.services import keep_recording

registry.follow_ups.add("daily results", keep_recording)
