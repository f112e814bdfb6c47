"""`check`, whose exit status is 1 if the run failed, or disagrees with theory."""

import json
from argparse import Namespace

from postprocess.check import verdict
from postprocess.check.judgement import DISAGREES
from postprocess.check.wording import check_text
from postprocess.commands.shared import survey_of


def execute(options: Namespace) -> int:
    result = verdict.check(survey_of(options)).as_json()
    if options.json:
        print(json.dumps(result, indent=2))
    else:
        print(check_text(result), flush=True)
    return int(result["verdict"] == DISAGREES or result["failure"] is not None)
