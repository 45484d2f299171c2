package storagenode

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

const (
	// A receipt this old counts as short of copies. Younger ones are the puts of a healthy cluster.
	receiptOverdue = time.Second
	// A receipt this old has lost its sender.
	receiptExpiry = 8 * time.Second
	maxReceipts   = 1 << 16
)

// ledger knows which copies of this node's blocks may be missing elsewhere.
//
// A put writes a receipt along with its blocks, at no extra fsync. The sender, who makes the other copies,
// settles it by saying who missed them, and the receipt becomes a debt to each of those. If the sender
// never says, or this node restarts, it becomes a debt to everybody who should have a copy. So no crash
// hides a missing copy, and a debt that was not due costs only a list of names.
type ledger struct {
	store *disk.Store
	self  config.NodeID
	// These two change only between terms, and under mu.
	view     *fleet.View
	accounts map[disk.Creditor]*account
	issued   chan struct{} // wakes expireReceipts

	mu       sync.Mutex
	receipts map[uint64]*openReceipt
}

type openReceipt struct {
	sender   pki.Identity
	blocks   int
	issued   time.Time
	settling bool
}

// account is what this node owes one creditor.
type account struct {
	creditor disk.Creditor
	region   *fleet.Region // this and member change only between terms
	member   *fleet.Member // nil if the creditor is the region
	grown    chan struct{}
	stale    atomic.Bool // some of its blocks may have been deleted
	owed     int         // blocks, under the ledger's lock; it rises before the disk's count does, and falls after
}

func openLedger(store *disk.Store, view *fleet.View, self config.NodeID) (*ledger, error) {
	l := &ledger{
		store: store, self: self, issued: make(chan struct{}, 1),
		receipts: map[uint64]*openReceipt{},
	}
	l.follow(view)
	err := store.Debts(func(debt disk.Note) bool {
		l.count([]disk.Note{debt}, +1)
		return true
	})
	if err != nil {
		return nil, err
	}
	// Their senders may still be at work, but settlements sent meanwhile are lost.
	err = store.Receipts(func(receipt disk.Note) bool {
		l.receipts[receipt.Number] = &openReceipt{blocks: len(receipt.Names)}
		return true
	})
	return l, err
}

// follow keeps an account for each neighbour and each other region of a view.
func (l *ledger) follow(view *fleet.View) {
	l.mu.Lock()
	defer l.mu.Unlock()
	accounts := map[disk.Creditor]*account{}
	open := func(region *fleet.Region, member *fleet.Member, node config.NodeID) {
		creditor := disk.Creditor{Region: region.ID, Node: node}
		a := cmp.Or(l.accounts[creditor], &account{creditor: creditor, grown: make(chan struct{}, 1)})
		accounts[creditor], a.region, a.member = a, region, member
	}
	for _, m := range view.Own.Members {
		if m.ID != l.self {
			open(view.Own, m, m.ID)
		}
	}
	for _, region := range view.Others {
		open(region, nil, 0)
	}
	l.view, l.accounts = view, accounts
}

// await expects the sender to settle a receipt. It reports false if too many are open.
func (l *ledger) await(number uint64, sender pki.Identity, blocks int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if number == 0 || len(l.receipts) >= maxReceipts {
		return false
	}
	l.receipts[number] = &openReceipt{sender: sender, blocks: blocks, issued: time.Now()}
	signal(l.issued)
	return true
}

// verdict says who missed the blocks of a receipt.
type verdict struct {
	receipt   uint64
	missed    []*blockwire.Creditor
	everybody bool
}

func (l *ledger) settle(sender pki.Identity, settlements []*blockwire.Settlement) error {
	var verdicts []verdict
	l.mu.Lock()
	for _, s := range settlements {
		if r := l.receipts[uint64(s.Receipt)]; r != nil && r.sender == sender && !r.settling {
			r.settling, verdicts = true, append(verdicts, verdict{receipt: uint64(s.Receipt), missed: s.Missed})
		}
	}
	l.mu.Unlock()
	return l.close(verdicts)
}

// assumeWorst turns a receipt, if there is one, into debts to everybody that it stands for.
func (l *ledger) assumeWorst(number uint64) error {
	if number == 0 {
		return nil
	}
	return l.close([]verdict{{receipt: number, everybody: true}})
}

// close replaces receipts with debts. If it fails, they stay open and soon expire.
func (l *ledger) close(verdicts []verdict) (err error) {
	numbers := make([]uint64, len(verdicts))
	var debts []disk.Note
	for i, v := range verdicts {
		if numbers[i] = v.receipt; err == nil && (v.everybody || len(v.missed) > 0) {
			debts, err = l.appendDebts(debts, v)
		}
	}
	l.count(debts, +1)
	if err == nil && len(numbers) > 0 {
		err = l.store.Settle(numbers, debts)
	}
	if err != nil {
		l.count(debts, -1)
	}
	for _, debt := range debts {
		signal(l.accounts[debt.Creditor].grown)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, number := range numbers {
		if err == nil {
			delete(l.receipts, number)
		} else if r := l.receipts[number]; r != nil {
			r.settling = false
		}
	}
	return err
}

func (l *ledger) appendDebts(debts []disk.Note, v verdict) ([]disk.Note, error) {
	receipt, err := l.store.Receipt(v.receipt)
	if err != nil {
		return debts, err
	}
	own := l.view.Own
	for creditor, a := range l.accounts {
		isCreditor := func(c *blockwire.Creditor) bool {
			return creditor == disk.Creditor{Region: partition.ID(c.Region), Node: config.NodeID(c.Node)}
		}
		if !v.everybody && !slices.ContainsFunc(v.missed, isCreditor) {
			continue
		}
		debt := disk.Note{Number: receipt.Number, Creditor: creditor, Partition: receipt.Partition}
		if a.member != nil {
			node := slices.Index(own.Members, a.member)
			for _, name := range receipt.Names {
				if slices.Contains(own.Route(receipt.Partition, name).Homes(), node) {
					debt.Names = append(debt.Names, name)
				}
			}
		} else if receipt.Duty == disk.Duty(blockwire.Duty_CLUSTER) {
			debt.Names = slices.DeleteFunc(slices.Clone(receipt.Names), func(name block.Name) bool { return !l.view.Keeps(a.region, receipt.Partition, name) })
		}
		if len(debt.Names) > 0 {
			debts = append(debts, debt)
		}
	}
	return debts, nil
}

// count skips debts to those who have left the cluster.
func (l *ledger) count(debts []disk.Note, sign int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, debt := range debts {
		if a := l.accounts[debt.Creditor]; a != nil {
			a.owed += sign * len(debt.Names)
		}
	}
}

func (l *ledger) shortOfCopies() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	short, overdue := 0, time.Now().Add(-receiptOverdue)
	for _, a := range l.accounts {
		short += a.owed
	}
	for _, r := range l.receipts {
		if r.issued.Before(overdue) {
			short += r.blocks
		}
	}
	return uint64(short)
}

// expireReceipts sleeps without a timer while no receipt is open.
func (l *ledger) expireReceipts(ctx context.Context, log *slog.Logger) {
	for {
		var expired []verdict
		l.mu.Lock()
		open, limit := len(l.receipts), time.Now().Add(-receiptExpiry)
		for number, r := range l.receipts {
			if r.issued.Before(limit) && !r.settling {
				r.settling, expired = true, append(expired, verdict{receipt: number, everybody: true})
			}
		}
		l.mu.Unlock()
		for some := range slices.Chunk(expired, 256) {
			if err := l.close(some); err != nil {
				log.Error("cannot note missing copies", "error", err)
			}
		}
		if open == 0 && !await(ctx, l.issued) || !await(ctx, time.After(receiptOverdue)) {
			return
		}
	}
}
