"""The lessons. Each has a question, something to try, and an answer that is simulated."""

from trialsim.teach.lessons import enrolment, events, overrun, scans, seamless, supply, winner

LESSONS = [each.LESSON for each in (enrolment, events, scans, overrun, seamless, supply, winner)]
