"""A bus that is a dictionary, for the parts of a live run that need no broker to be tested."""

from broker import Endpoint


class Wire:
    trouble, endpoint = None, Endpoint.parse("tcp://127.0.0.1:5555")

    def __init__(self):
        self.handlers, self.sent, self.working = {}, [], True

    def subscribe(self, topic, handler, sender=None):
        self.handlers[topic] = handler

    def publish(self, topic, payload, whole=False):
        self.sent.append((topic, payload))
        self.whole = whole
        if self.working and topic in self.handlers:
            self.handlers[topic](payload)

    def if_denied(self, *topics):
        return ""

    def publish_state(self, topic, sender, payload):
        self.publish(topic, payload)
