"""The base of every screen. It finds the organization and checks the role before anything runs."""

import operator
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

from django.contrib import messages
from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.core.paginator import Page, Paginator
from django.db.models import F, QuerySet
from django.forms import BaseForm
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect
from django.template.response import SimpleTemplateResponse
from django.urls import reverse
from django.utils import timezone
from django.utils.cache import add_never_cache_headers
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.generic import FormView, TemplateView

from billing.audit.entries import Actor
from billing.errors import Forbidden, NotFound, Refusal
from billing.labels import storable
from billing.organizations.models import Member, Organization, Role
from billing.searching import contains_in_any_case
from limits.configuration import unfinished_work
from spendctl.admin.access import EDITORS, READERS, is_operator
from spendctl.admin.forms import show_refusal
from spendctl.admin.navigation import SCHEDULES
from spendctl.admin.site import site
from spendctl.config import Outcome, apply_patch

PAGE_SIZE = 50


class Screen(TemplateView):
    """A page of one organization. `read_roles` may GET it, and `write_roles` may POST to it."""

    title = ""
    description = ""
    read_roles: Sequence[Role] = READERS
    write_roles: Sequence[Role] = EDITORS

    member: Member
    organization: Organization

    def dispatch(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponseBase:
        if not request.user.is_authenticated:
            return redirect_to_login(request.get_full_path())
        self._shell = site.each_context(request)
        if self._shell["member"] is None:
            return self._turn_away()
        self.member = self._shell["member"]
        self.organization = self.member.organization
        self._check_role()
        with timezone.override(self.organization.timezone):
            response = self._respond(request, *args, **kwargs)
        add_never_cache_headers(response)
        return response

    @property
    def actor(self) -> Actor:
        return Actor.person(self.member)

    @property
    def can_edit(self) -> bool:
        return self.member.role in self.write_roles

    def get_title(self) -> str:
        return self.title

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        own = {
            "title": self.get_title(),
            "description": self.description,
            "organization": self.organization,
            "can_edit": self.can_edit,
            "is_owner": self.member.role == Role.OWNER,
            "unfinished_work": unfinished_work(self.organization),
        }
        return self._shell | own | super().get_context_data(**kwargs)

    def parameter(self, name: str) -> str:
        """A value from the query string, in a form that the database takes."""
        return storable(self.request.GET.get(name, "").strip())

    def paginate(self, rows: Any, size: int = PAGE_SIZE) -> Page[Any]:
        return Paginator(rows, size).get_page(self.parameter("page"))

    def apply(self, patch: dict[str, Any]) -> Outcome:
        """Changes the configuration as the API does, and passes on what it warns of."""
        outcome = apply_patch(self.organization, patch, self.actor)
        for warning in outcome.warnings:
            messages.warning(self.request, warning)
        return outcome

    def previous_url(self) -> str:
        url = self.request.POST.get("next") or self.request.headers.get("Referer", "")
        is_ours = url_has_allowed_host_and_scheme(url, {self.request.get_host()})
        return url if is_ours else reverse("admin:index")

    def _turn_away(self) -> HttpResponse:
        if self.request.path != reverse("admin:index"):
            raise PermissionDenied("This page is for an organization's owners, admins and finance.")
        return redirect(f"admin:{SCHEDULES}" if is_operator(self.request) else "usage_page:page")

    def _check_role(self) -> None:
        if self.member.role not in self.read_roles:
            raise PermissionDenied(f"Your role ({self.member.role}) can't open this page.")
        if self.request.method not in ("GET", "HEAD", "OPTIONS") and not self.can_edit:
            raise PermissionDenied(f"Your role ({self.member.role}) can't make this change.")

    def _respond(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponseBase:
        try:
            response = super().dispatch(request, *args, **kwargs)
        except NotFound as refusal:
            raise Http404(refusal.message) from refusal
        except Forbidden as refusal:
            raise PermissionDenied(refusal.message) from refusal
        except Refusal as refusal:
            messages.error(request, refusal.message)
            return redirect(self.previous_url() if request.method == "POST" else "admin:index")
        # Rendered here, while the organization's time zone is active.
        return response.render() if isinstance(response, SimpleTemplateResponse) else response


class ListScreen(Screen):
    """A queryset with search (`?q=`), sorting (`?sort=-name`) and pages, given as `page`."""

    search_fields: Sequence[str] = ()
    sort_fields: Mapping[str, str] = {}
    default_sort = ""

    def get_queryset(self) -> QuerySet[Any]:
        raise NotImplementedError

    @cached_property
    def sort(self) -> str:
        asked = self.parameter("sort")
        return asked if asked.removeprefix("-") in self.sort_fields else self.default_sort

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        page = self.paginate(self._sorted(self._found(self.get_queryset())))
        return super().get_context_data(page=page, sort=self.sort, q=self.parameter("q"), **kwargs)

    def _found(self, rows: QuerySet[Any]) -> QuerySet[Any]:
        text = self.parameter("q")
        matches = [contains_in_any_case(field, text) for field in self.search_fields]
        return rows.filter(reduce(operator.or_, matches)) if text and matches else rows

    def _sorted(self, rows: QuerySet[Any]) -> QuerySet[Any]:
        if not self.sort:
            return rows
        field = F(self.sort_fields[self.sort.removeprefix("-")])
        direction = field.desc if self.sort.startswith("-") else field.asc
        return rows.order_by(direction(nulls_last=True), "pk")


class FormScreen(Screen, FormView[Any]):
    """A form whose `save` may refuse. The refusal shows at its field, and what was typed stays."""

    template_name = "screens/form.html"
    submit_label = "Save"
    success_message = "Saved."
    # The end of a refusal's path, and its field, where the field's name doesn't tell.
    error_fields: Mapping[str, str] = {}

    def save(self, form: Any) -> HttpResponse | None:
        raise NotImplementedError

    def get_form(self, form_class: Any = None) -> Any:
        return self.restricted(super().get_form(form_class))

    def restricted(self, form: BaseForm) -> BaseForm:
        """Read-only, for someone who may not change it."""
        if not self.can_edit:
            for field in form.fields.values():
                field.disabled = True
        return form

    def get_success_url(self) -> str:
        return str(self.success_url or self.request.get_full_path())

    def form_valid(self, form: BaseForm) -> HttpResponse:
        try:
            response = self.save(form)
        except Refusal as refusal:
            show_refusal(form, refusal, self.error_fields)
            return self.form_invalid(form)
        if response is not None:
            return response
        messages.success(self.request, self.success_message)
        return redirect(self.get_success_url())


class PatchScreen(FormScreen):
    """A form that changes the configuration document."""

    def patch(self, data: dict[str, Any]) -> dict[str, Any]:
        raise NotImplementedError

    def save(self, form: Any) -> HttpResponse | None:
        self.apply(self.patch(form.cleaned_data))
        return None


class ActionScreen(Screen):
    """What a button does: POST only, and then back to `success_url` or the page it was on."""

    http_method_names = ["post"]
    success_url: Any = None

    def act(self) -> str | None:
        """Does it, and returns what to tell the person."""
        raise NotImplementedError

    def get_success_url(self) -> str:
        return str(self.success_url or self.previous_url())

    def post(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if message := self.act():
            messages.success(request, message)
        return redirect(self.get_success_url())


class ConfirmScreen(ActionScreen):
    """An action that can't be undone. Its page asks first, and says what will follow."""

    http_method_names = ["get", "head", "post"]
    template_name = "screens/confirm.html"
    submit_label = "Remove"

    def consequence(self) -> str:
        return "This can't be undone."
