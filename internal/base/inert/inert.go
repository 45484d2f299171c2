// Package inert makes text that users choose, such as the names of files and hosts, safe to show:
// it can't start a line, move a cursor, shift a column or turn the direction of writing.
package inert

import (
	"io"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Name returns plain text as it is, and any other as a quoted Go string, from which its bytes can be had again.
func Name(text string) string {
	if strings.HasPrefix(text, `"`) || text != strings.TrimSpace(text) || Line(text) != text {
		return strconv.Quote(text)
	}
	return text
}

// Line returns a message with an escape in the place of each byte or character that is not printable.
func Line(text string) string {
	var line strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if strconv.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			line.WriteRune(r)
		} else {
			line.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return line.String()
}

// JSON returns a writer of whole JSON values. It escapes what encoders leave raw although terminals act on it.
func JSON(w io.Writer) io.Writer { return jsonWriter{w} }

type jsonWriter struct{ out io.Writer }

func (j jsonWriter) Write(value []byte) (int, error) {
	escaped := make([]byte, 0, len(value))
	for _, r := range string(value) {
		if r <= '~' || strconv.IsPrint(r) {
			escaped = utf8.AppendRune(escaped, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = append(append(escaped, `\u`...), strconv.FormatUint(0x10000+uint64(unit), 16)[1:]...)
		}
	}
	if _, err := j.out.Write(escaped); err != nil {
		return 0, err
	}
	return len(value), nil
}
