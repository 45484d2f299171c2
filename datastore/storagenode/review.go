package storagenode

import (
	"context"
	"errors"
	"slices"

	"globalfs/datastore/block"
	"globalfs/datastore/storagenode/internal/disk"
)

// reviewDebts has each account strike out the blocks that are gone. Delivery would skip them anyway,
// but gets nowhere while the creditor is down.
func (l *ledger) reviewDebts() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range l.accounts {
		a.stale.Store(true)
		signal(a.grown)
	}
}

// strikeOut must run on the goroutine that discharges the account's debts.
func (l *ledger) strikeOut(a *account) error {
	for from := uint64(0); ; {
		var amended, struck []disk.Note
		seen := 0
		err := l.store.DebtsTo(a.creditor, from, func(debt disk.Note) bool {
			from, seen = debt.Number+1, seen+len(debt.Names)
			kept := debt
			kept.Names = slices.DeleteFunc(slices.Clone(debt.Names), func(name block.Name) bool {
				return l.store.Lacks(disk.Key{Partition: debt.Partition, Name: name})
			})
			if len(kept.Names) < len(debt.Names) {
				amended, struck = append(amended, kept), append(struck, debt)
			}
			return seen < pageSize
		})
		if err != nil || seen == 0 {
			return err
		}
		if err := l.store.Amend(amended); err != nil {
			return err
		}
		l.count(amended, +1)
		l.count(struck, -1)
	}
}

// strikeOutStrangers deletes the debts to nodes and regions that are gone.
func (l *ledger) strikeOutStrangers(ctx context.Context) error {
	var struck []disk.Note
	var failure error
	err := l.store.Debts(func(debt disk.Note) bool {
		if l.accounts[debt.Creditor] == nil {
			struck = append(struck, disk.Note{Number: debt.Number, Creditor: debt.Creditor})
		}
		if len(struck) == pageSize {
			struck, failure = nil, l.store.Discharge(struck)
		}
		return failure == nil && ctx.Err() == nil
	})
	if err = errors.Join(err, failure); err != nil || len(struck) == 0 {
		return err
	}
	return l.store.Discharge(struck)
}

// paidUpTo reports whether no receipt or debt with a number up to last is left, but to a region that is leaving.
func (l *ledger) paidUpTo(last uint64) bool {
	paid := true
	l.mu.Lock()
	for number := range l.receipts {
		paid = paid && number > last
	}
	l.mu.Unlock()
	for _, a := range l.accounts {
		if paid && (a.member != nil || !a.region.Leaving) {
			err := l.store.DebtsTo(a.creditor, 0, func(oldest disk.Note) bool {
				paid = oldest.Number > last
				return false
			})
			paid = paid && err == nil
		}
	}
	return paid
}
