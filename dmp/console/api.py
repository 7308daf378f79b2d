"""The people that events name. They are changed in the admin, under four eyes."""

from dmp.api.endpoints import detail
from dmp.api.shapes import Id, Shape
from dmp.users.models import User
from dmp.web.doors import OVERSEERS, Subject, staff_only, subjects

subjects.add("user", Subject(staff_only(User)))


class UserShape(Shape):
    id: Id
    username: str
    name: str
    email: str
    kind: User.Kind
    is_active: bool


detail("get_user", "users/<user>/", UserShape, who=OVERSEERS)
