from dmp.cases.services.declaration import follow_ups
from dmp.risk.services import keep_recording

follow_ups.add("daily results", keep_recording)
