from dmp import registry
from dmp.risk.services import RecordingResumes, keep_recording

registry.follow_ups.add("daily results", keep_recording)
registry.reopenings.add("daily results", RecordingResumes())
