# Your own rule, from one file or one package of the checkout. The nodes see that and nothing else:
# RULE=my_rule.py ALGORITHM=my_rule:Haggle docker compose -f docker-compose.yml -f deploy/rule.yml up
x-with-rule: &with-rule
  working_dir: /rule
  volumes:
    - type: bind
      source: ./${RULE:?give the file or the package of the rule, as in RULE=examples/my_rule.py}
      target: /rule/${RULE}
      read_only: true
      bind: {create_host_path: false}

services:
  provider: *with-rule
  user: *with-rule
