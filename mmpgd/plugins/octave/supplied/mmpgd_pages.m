function y = mmpgd_pages(action, a, b)
% Apply a function of two matrices to each pair of pages. An axis of size 1 after the second is repeated.
last = max([3, ndims(a), ndims(b)]);
of_a = reshape(1:prod(size(a, 3:last)), [size(a, 3:last), 1]);
of_b = reshape(1:prod(size(b, 3:last)), [size(b, 3:last), 1]);
[of_a, of_b] = deal(of_a + 0 * of_b, of_b + 0 * of_a);
pages = cell(1, numel(of_a));
for k = 1:numel(pages)
    pages{k} = action(a(:, :, of_a(k)), b(:, :, of_b(k)));
end
y = reshape(cat(3, pages{:}), [size(pages{1}), size(of_a)]);
end
