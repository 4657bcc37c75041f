"""OperatorService."""

from importlib.metadata import version

from grpc import ServicerContext

from gainmarket.errors import InvalidInputError
from gainmarket.shared.wire import timestamp
from gainmarket.v1 import common_pb2
from gainmarket.v1 import operator_pb2 as pb
from gainmarket.v1.operator_pb2_grpc import OperatorServiceServicer

from ..market.accounts.registry import Role
from ..market.market import Market
from ..storage.accounts import Account, Key
from ..storage.ledger import Balance, Kind
from .interceptor import caller
from .messages import balance_message, cursor, next_token

_ROLES = {pb.ROLE_BUYER: Role.BUYER, pb.ROLE_SELLER: Role.SELLER, pb.ROLE_OPERATOR: Role.OPERATOR}


class OperatorServicer(OperatorServiceServicer):
    """Turns the operator's messages into calls on the market, and its answers into replies."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._accounts = market.accounts
        self._lifecycle = market.lifecycle

    def OpenAccount(
        self, request: pb.OpenAccountRequest, context: ServicerContext
    ) -> pb.OpenAccountResponse:
        opened = self._accounts.open(caller(), request.request_id, request.name)
        return pb.OpenAccountResponse(account=_account_message(*opened))

    def ListAccounts(
        self, request: pb.ListAccountsRequest, context: ServicerContext
    ) -> pb.ListAccountsResponse:
        page = self._accounts.page(cursor(request.page))
        distrusted = self._market.trust.distrusted()
        accounts = [
            _account_message(*item, is_distrusted=item[0].id in distrusted) for item in page.items
        ]
        return pb.ListAccountsResponse(accounts=accounts, next_page_token=next_token(page))

    def RenameAccount(
        self, request: pb.RenameAccountRequest, context: ServicerContext
    ) -> pb.RenameAccountResponse:
        self._lifecycle.rename(caller(), request.request_id, request.account, request.new_name)
        return pb.RenameAccountResponse()

    def SuspendAccount(
        self, request: pb.SuspendAccountRequest, context: ServicerContext
    ) -> pb.SuspendAccountResponse:
        self._lifecycle.set_suspended(caller(), request.request_id, request.account, True)
        return pb.SuspendAccountResponse()

    def ResumeAccount(
        self, request: pb.ResumeAccountRequest, context: ServicerContext
    ) -> pb.ResumeAccountResponse:
        self._lifecycle.set_suspended(caller(), request.request_id, request.account, False)
        return pb.ResumeAccountResponse()

    def CloseAccount(
        self, request: pb.CloseAccountRequest, context: ServicerContext
    ) -> pb.CloseAccountResponse:
        withdrawn = self._lifecycle.close(
            caller(), request.request_id, request.account, withdraw=request.withdraw
        )
        return pb.CloseAccountResponse(withdrawn_millionths=withdrawn)

    def SetWitness(
        self, request: pb.SetWitnessRequest, context: ServicerContext
    ) -> pb.SetWitnessResponse:
        grants = self._market.grants
        grants.set_witness(caller(), request.request_id, request.account, request.witness)
        return pb.SetWitnessResponse()

    def ListCatches(
        self, request: pb.ListCatchesRequest, context: ServicerContext
    ) -> pb.ListCatchesResponse:
        page = self._market.trust.catches(cursor(request.page))
        catches = [
            pb.Catch(
                account=catch.account,
                stream=catch.stream,
                buyer=catch.buyer,
                catch_time=timestamp(catch.caught_at),
                dismissed=catch.is_dismissed,
            )
            for catch in page.items
        ]
        return pb.ListCatchesResponse(catches=catches, next_page_token=next_token(page))

    def SetTrust(
        self, request: pb.SetTrustRequest, context: ServicerContext
    ) -> pb.SetTrustResponse:
        self._market.trust.set_trust(caller(), request.request_id, request.account, request.trusted)
        return pb.SetTrustResponse()

    def CreateKey(
        self, request: pb.CreateKeyRequest, context: ServicerContext
    ) -> pb.CreateKeyResponse:
        if request.role not in _ROLES:
            raise InvalidInputError(
                f"The role is unknown. Choose from {', '.join(Role)}.", field="role"
            )
        key, api_key = self._accounts.create_key(
            caller(), request.request_id, request.account, _ROLES[request.role]
        )
        return pb.CreateKeyResponse(key=_key_message(key), api_key=api_key)

    def ListKeys(
        self, request: pb.ListKeysRequest, context: ServicerContext
    ) -> pb.ListKeysResponse:
        page = self._accounts.page_keys(request.account, cursor(request.page))
        keys = [_key_message(key) for key in page.items]
        return pb.ListKeysResponse(keys=keys, next_page_token=next_token(page))

    def RevokeKey(
        self, request: pb.RevokeKeyRequest, context: ServicerContext
    ) -> pb.RevokeKeyResponse:
        self._accounts.revoke_key(caller(), request.request_id, request.key_id)
        return pb.RevokeKeyResponse()

    def Deposit(self, request: pb.DepositRequest, context: ServicerContext) -> pb.DepositResponse:
        return pb.DepositResponse(balance=self._transfer(Kind.DEPOSIT, request))

    def Withdraw(
        self, request: pb.WithdrawRequest, context: ServicerContext
    ) -> pb.WithdrawResponse:
        return pb.WithdrawResponse(balance=self._transfer(Kind.WITHDRAWAL, request))

    def Settle(self, request: pb.SettleRequest, context: ServicerContext) -> pb.SettleResponse:
        pending, through = self._market.settle(request.cursor)
        return pb.SettleResponse(pending_count=pending, cursor=through)

    def Audit(self, request: pb.AuditRequest, context: ServicerContext) -> pb.AuditResponse:
        audit = self._market.audit()
        return pb.AuditResponse(
            problems=audit.problems,
            entry_count=audit.entries,
            cash_millionths=audit.cash,
            payments_millionths=audit.payments,
            payouts_millionths=audit.payouts,
            fees_millionths=audit.fees,
            withheld_millionths=audit.withheld,
            undivided_millionths=audit.undivided,
        )

    def ReverseDuplicates(
        self, request: pb.ReverseDuplicatesRequest, context: ServicerContext
    ) -> pb.ReverseDuplicatesResponse:
        corrections = [
            pb.Correction(
                account=correction.account,
                entry_count=correction.entries,
                change_millionths=correction.change,
                shortfall_millionths=correction.shortfall,
            )
            for correction in self._market.reverse_duplicates(caller(), request.request_id)
        ]
        return pb.ReverseDuplicatesResponse(corrections=corrections)

    def ListSales(
        self, request: pb.ListSalesRequest, context: ServicerContext
    ) -> pb.ListSalesResponse:
        page = self._market.purchases.page_sales(cursor(request.page))
        sales = [
            pb.Sale(
                order_id=sale.order_id,
                order_time=timestamp(sale.placed_at),
                account=sale.account,
                price_millionths=sale.price,
                payment_millionths=sale.payment,
                gain=sale.gain,
            )
            for sale in page.items
        ]
        return pb.ListSalesResponse(sales=sales, next_page_token=next_token(page))

    def GetStatus(
        self, request: pb.GetStatusRequest, context: ServicerContext
    ) -> pb.GetStatusResponse:
        status = self._market.status()
        return pb.GetStatusResponse(
            version=version("gainmarket"),
            account_count=status.accounts,
            stream_count=status.streams,
            order_count=status.orders,
            revenue_millionths=status.revenue,
            pending_count=status.pending,
            set_aside_order_ids=status.set_aside,
            price_millionths=status.price,
            noise_scale=status.noise_scale,
            max_bid_millionths=status.max_bid,
            division=status.division,
            fees_millionths=status.fees,
            withheld_millionths=status.withheld,
            failures=status.failures,
        )

    def _transfer(
        self, kind: Kind, request: pb.DepositRequest | pb.WithdrawRequest
    ) -> common_pb2.Balance:
        return balance_message(
            self._accounts.transfer(
                caller(), request.request_id, kind, request.account, request.amount_millionths
            )
        )


def _account_message(
    account: Account,
    balance: Balance,
    earned: int = 0,
    is_witness: bool = False,
    is_distrusted: bool = False,
) -> pb.Account:
    return pb.Account(
        name=account.name,
        balance=balance_message(balance),
        open_time=timestamp(account.opened_at),
        earned_millionths=earned,
        witness=is_witness,
        distrusted=is_distrusted,
        state=pb.AccountState.Value(f"ACCOUNT_STATE_{account.state.upper()}"),
    )


def _key_message(key: Key) -> pb.Key:
    return pb.Key(
        key_id=key.key_id,
        account=key.account,
        role=pb.Role.Value(f"ROLE_{key.role.upper()}"),
        create_time=timestamp(key.created_at),
        revoked=key.revoked,
    )
