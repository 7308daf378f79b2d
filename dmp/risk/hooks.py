from dmp.cases.registries import follow_ups, reopenings
from dmp.risk.services import RecordingResumes, keep_recording

follow_ups.add("daily results", keep_recording)
reopenings.add("daily results", RecordingResumes())
