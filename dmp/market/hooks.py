from itertools import chain

from dmp.members.seats import not_firms

not_firms.add("products", lambda book: chain(*book.products.values_list("code", "name")))
