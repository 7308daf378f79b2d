"""Each step is sent to the CCP and, unless that refuses it, told to the model."""
